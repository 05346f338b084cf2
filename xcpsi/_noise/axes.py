"""The series and points that a noise model describes, and how they are matched to an array's."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._core.types import Floats, Ints
from xcpsi._warn import listing


class Axis(NamedTuple):
    name: str | None  # None stands for whatever the components are
    size: int
    labels: pd.Index | None
    coupled: bool = True  # whether the model knows the covariance along it


def label_texts(index: Any) -> tuple[str, ...]:
    """Labels as format 1 saved them."""
    return tuple(map(str, index))


def label_key(label: Any) -> str:
    """One text for a label, however a table or a file has typed it."""
    if isinstance(label, bytes):
        return label.decode()
    whole = isinstance(label, float | np.floating) and float(label).is_integer()
    return str(int(label) if whole else label)


def axis_of(array: xr.DataArray, dim: str, coupled: bool = True) -> Axis:
    return Axis(dim, array.sizes[dim], array.indexes.get(dim), coupled)


def labelled_array(axes: tuple[Axis, ...], values: Floats) -> xr.DataArray:
    """The flattened values, with the dimensions and the labels of the axes."""
    dims = [axis.name or "component" for axis in axes]
    array = xr.DataArray(values.reshape([axis.size for axis in axes]), dims=dims)
    for dim, axis in zip(dims, axes, strict=True):
        if isinstance(axis.labels, pd.MultiIndex):
            array = array.assign_coords(xr.Coordinates.from_pandas_multiindex(axis.labels, dim))
        elif axis.labels is not None:
            is_text = axis.labels.inferred_type == "string"
            array = array.assign_coords({dim: (dim, list(axis.labels) if is_text else axis.labels)})
    return array


def match(
    axes: tuple[Axis, ...],
    data: xr.DataArray,
    analysed_dim: str,
    problem_dims: tuple[str, ...],
    component_dims: tuple[str, ...],
) -> Ints:
    """(P or 1, D): for each series of the data, its index among the model's flattened series."""
    dims = (*problem_dims, *component_dims)
    index = np.zeros(
        [1] * len(problem_dims) + [data.sizes[dim] for dim in component_dims], np.int64
    )
    for axis in axes:
        along, places = _places(axis, data, analysed_dim, dims, component_dims or problem_dims)
        shape = [data.sizes[dim] if dim in along else 1 for dim in dims]
        index = index * axis.size + places.reshape(shape)
    n_components = int(np.prod([data.sizes[dim] for dim in component_dims]))
    if index.size > n_components:
        index = np.broadcast_to(index, [data.sizes[dim] for dim in dims])
    return index.reshape(-1, n_components)


def match_points(axis: Axis, data: xr.DataArray, dim: str) -> Ints:
    """The place on the axis of each point along the analysed dimension."""
    if axis.labels is not None and dim in data.indexes:
        advice = f"Give std for every point, or drop its labels with drop_vars({dim!r})."
        return _look_up(axis, data.indexes[dim], advice)
    if axis.size != data.sizes[dim]:
        raise ValueError(
            f"The std of `noise` has {axis.size} points along {dim!r}, but the data has "
            f"{data.sizes[dim]}. Give it for the whole array, or label both along {dim!r}."
        )
    return np.arange(axis.size)


def _places(
    axis: Axis,
    data: xr.DataArray,
    analysed_dim: str,
    dims: tuple[str, ...],
    default_dims: tuple[str, ...],
) -> tuple[tuple[str, ...], Ints]:
    """The data's dimensions that the axis runs along, and the place on the axis of each entry."""
    advice = (
        "Label both alike. For reference data with other components, use "
        "estimate_noise(model='independent') or model='ar1'."
    )
    if axis.name is not None and axis.name not in dims:
        if axis.labels is None or axis.name not in data.coords or data[axis.name].ndim:
            raise ValueError(
                f"`noise` varies along {axis.name!r}, but the data's series lie along {dims} and "
                f"its points along {analysed_dim!r}. Rename that dimension in one of them."
            )
        return (), _look_up(axis, pd.Index(data[axis.name].values[None]), advice)
    along = default_dims if axis.name is None else (axis.name,)
    hint = ""
    if axis.name is None and axis.size == data.sizes[analysed_dim]:
        hint = f" For a std at each point, give xr.DataArray(std, dims={analysed_dim!r})."
    if axis.labels is not None and len(along) == 1 and along[0] in data.indexes:
        return along, _look_up(axis, data.indexes[along[0]], advice + hint)
    size = int(np.prod([data.sizes[dim] for dim in along]))
    if size != axis.size:
        raise ValueError(
            f"`noise` describes {axis.size} components, but the data has {size} along {along}. "
            f"Give one value for each component, or a single value for all.{hint}"
        )
    return along, np.arange(size)


def _look_up(axis: Axis, wanted: pd.Index, advice: str) -> Ints:
    """By value, or else by text, which does not mind the type that a file gave the labels."""
    assert axis.labels is not None
    for known, sought in _spellings(axis.labels, wanted):
        if known.equals(sought):
            return np.arange(axis.size)
        if len(missing := wanted[~sought.isin(known)]):
            continue
        if not (known.is_unique and sought.is_unique):
            raise ValueError(
                f"`noise` cannot be matched, as labels repeat along {axis.name or 'its index'}. "
                "Make them unique, or give the same labels in the same order."
            )
        return known.get_indexer(sought)
    raise ValueError(
        "The labels of `noise` do not match the data's: it has no entry for "
        f"{listing(missing)}, only for {listing(axis.labels)}. {advice}"
    )


def _spellings(known: pd.Index, wanted: pd.Index) -> Iterator[tuple[pd.Index, pd.Index]]:
    are_times = known.dtype.kind == wanted.dtype.kind == "M"
    if are_times or (known.dtype == wanted.dtype and known.nlevels == wanted.nlevels):
        yield known, wanted
    for spell in (str, label_key):
        yield pd.Index(list(map(spell, known))), pd.Index(list(map(spell, wanted)))
