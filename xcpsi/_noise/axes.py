"""The series that a noise model describes, and how they are matched to an array's."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._core.types import Ints
from xcpsi._warn import listing


class Axis(NamedTuple):
    name: str | None  # None stands for whatever the components are
    size: int
    labels: tuple[str, ...] | None
    coupled: bool = True  # whether the model knows the covariance along it


def label_texts(index: Any) -> tuple[str, ...]:
    """Labels are compared as text, which outlives saving and does not mind their type."""
    return tuple(map(str, index))


def axis_of(array: xr.DataArray, dim: str, coupled: bool = True) -> Axis:
    labels = label_texts(array.indexes[dim]) if dim in array.indexes else None
    return Axis(dim, array.sizes[dim], labels, coupled)


def match(
    axes: tuple[Axis, ...],
    data: xr.DataArray,
    problem_dims: tuple[str, ...],
    component_dims: tuple[str, ...],
) -> Ints:
    """(P or 1, D): for each series of the data, its index among the model's flattened series."""
    dims = (*problem_dims, *component_dims)
    index = np.zeros(
        [1] * len(problem_dims) + [data.sizes[dim] for dim in component_dims], np.int64
    )
    for axis in axes:
        along, places = _places(axis, data, dims, component_dims or problem_dims)
        shape = [data.sizes[dim] if dim in along else 1 for dim in dims]
        index = index * axis.size + places.reshape(shape)
    n_components = int(np.prod([data.sizes[dim] for dim in component_dims]))
    if index.size > n_components:
        index = np.broadcast_to(index, [data.sizes[dim] for dim in dims])
    return index.reshape(-1, n_components)


def _places(
    axis: Axis, data: xr.DataArray, dims: tuple[str, ...], default_dims: tuple[str, ...]
) -> tuple[tuple[str, ...], Ints]:
    """The data's dimensions that the axis runs along, and the place on the axis of each entry."""
    if axis.name is not None and axis.name not in dims:
        if axis.labels is None or axis.name not in data.coords or data[axis.name].ndim:
            raise ValueError(
                f"`noise` varies along {axis.name!r}, but the data's series lie along {dims}. "
                "Rename that dimension in one of them."
            )
        return (), _look_up(axis, label_texts(pd.Index(data[axis.name].values[None])))
    along = default_dims if axis.name is None else (axis.name,)
    if axis.labels is not None and len(along) == 1 and along[0] in data.indexes:
        return along, _look_up(axis, label_texts(data.indexes[along[0]]))
    size = int(np.prod([data.sizes[dim] for dim in along]))
    if size != axis.size:
        raise ValueError(
            f"`noise` describes {axis.size} components, but the data has {size} along {along}. "
            "Give one value for each component, or a single value for all."
        )
    return along, np.arange(size)


def _look_up(axis: Axis, wanted: tuple[str, ...]) -> Ints:
    assert axis.labels is not None
    if wanted == axis.labels:
        return np.arange(axis.size)
    known = {label: place for place, label in enumerate(axis.labels)}
    if missing := [label for label in wanted if label not in known]:
        raise ValueError(
            "The labels of `noise` do not match the data's: it has no entry for "
            f"{listing(missing)}, only for {listing(axis.labels)}. Label both alike. For reference "
            "data with other components, use estimate_noise(model='independent') or model='ar1'."
        )
    if len(known) < axis.size or len(set(wanted)) < len(wanted):
        raise ValueError(
            f"`noise` cannot be matched, as labels repeat along {axis.name or 'its index'}. "
            "Make them unique, or give the same labels in the same order."
        )
    return np.array([known[label] for label in wanted])
