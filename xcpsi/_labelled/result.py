"""The result Dataset, built from the engine's outcome."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._engine.outcome import Outcome, change_numbers
from xcpsi._labelled import schema
from xcpsi._labelled.labels import storable, take
from xcpsi._labelled.layout import Layout
from xcpsi._labelled.schema import CHANGE
from xcpsi._lazy import apply, as_array, is_lazy
from xcpsi._noise.storage import FORMAT


def build_result(
    layout: Layout, by: str | None, outcome: Any, n_changes: int, attrs: dict[str, Any]
) -> xr.Dataset:
    """`outcome` is an Outcome, or a dask Delayed of one for a lazy result."""
    labels = _labels(layout)
    renamed = _clashing_names(layout, labels)
    recorded = schema.Recorded(
        layout.dim, layout.shape[2], layout.component_dims, layout.problem_dims, renamed
    )
    dims = (*recorded.names(layout.problem_dims), CHANGE, *recorded.names(layout.component_dims))
    shape = (*layout.sizes(layout.problem_dims), n_changes, *layout.sizes(layout.component_dims))
    n_leading = len(layout.problem_dims) + 1

    def extract(source: Callable[..., Any], dtype: type, n_dims: int) -> xr.Variable:
        flat = (layout.shape[0], n_changes, layout.shape[1])[: 2 if n_dims == n_leading else 3]
        data = apply(partial(_extract, source, dtype, flat, shape[:n_dims]), outcome)
        return xr.Variable(dims[:n_dims], as_array(data, shape[:n_dims], dtype))

    variables = {}
    units = layout.data.attrs.get("units")
    specs = schema.DETECTION | schema.STRETCHES
    if "method" in attrs:
        specs |= schema.INFERENCE | ({} if "window" in attrs else schema.LOCATION_INTERVAL)
    for name, spec in specs.items():
        variables[name] = extract(
            spec.source, spec.dtype, len(dims) if spec.by_component else n_leading
        )
        variables[name].attrs["long_name"] = spec.long_name
        if spec.in_data_units and isinstance(units, str) and " since " not in units:
            variables[name].attrs["units"] = units

    coords = {"location": variables.pop("location")}
    before = extract(itemgetter("location_before"), np.int64, n_leading)
    for original, label in labels.items():
        name = recorded.name(original)
        label.dims = tuple(
            dim if dim == layout.dim else recorded.name(str(dim)) for dim in label.dims
        )
        title = label.attrs.setdefault("long_name", original)
        if layout.dim not in label.dims:
            coords[name] = label
            continue
        coords[name] = _labels_at(label, layout.dim, coords["location"])
        if original != by:
            coords[f"{name}_before"] = _labels_at(label, layout.dim, before)
            coords[f"{name}_before"].attrs["long_name"] = f"{title} before the change"
    return xr.Dataset(variables, coords, {"xcpsi_format": FORMAT, **recorded.to_attrs(), **attrs})


def _extract(
    source: Callable[..., Any],
    dtype: type,
    flat: tuple[int, ...],
    shape: tuple[int, ...],
    outcome: Outcome,
) -> Any:
    pairs = outcome.pairs
    grid = np.full(flat, {"i": -1, "f": np.nan, "b": False}[np.dtype(dtype).kind], dtype)
    places = (
        pairs["problem"],
        change_numbers(pairs["problem"], pairs["location"]),
        pairs["component"],
    )
    grid[places[: len(flat)]] = source(pairs)
    return grid.reshape(shape)


def _labels(layout: Layout) -> dict[str, xr.Variable]:
    """The data's coordinates. A MultiIndex is there through its levels."""
    data = layout.data
    stacked = {dim for dim in data.dims if isinstance(data.indexes.get(dim), pd.MultiIndex)}
    return {
        str(name): storable(variable)
        for name, variable in data.coords.variables.items()
        if name not in stacked
    }


def _clashing_names(layout: Layout, labels: dict[str, xr.Variable]) -> dict[str, str]:
    """New names for the user's dimensions and coordinates that the result needs for its own."""
    names = dict.fromkeys([*labels, *layout.problem_dims, *layout.component_dims])
    taken, renamed = set(schema.RESERVED), {}
    for original in sorted(names, key=len):
        along = original in labels and layout.dim in labels[original].dims
        name = original
        while (
            name in taken
            or (along and f"{name}_before" in taken)
            or (name != original and name in names)
        ):
            name = renamed[original] = f"{name}_label"
        taken |= {name, f"{name}_before"} if along else {name}
    return renamed


def _labels_at(label: xr.Variable, dim: str, locations: xr.Variable) -> xr.Variable:
    sizes = {name: size for name, size in label.sizes.items() if name != dim} | dict(
        locations.sizes
    )
    leading = [name for name in sizes if name != CHANGE]
    sizes = {name: sizes[name] for name in (*leading, CHANGE)}
    along = label.set_dims([*leading, dim]).data if leading else label.data
    places = locations.set_dims(list(sizes)).data if label.ndim > 1 else locations.data
    taken = apply(take, along if is_lazy(places) else np.asarray(along), places)
    return xr.Variable(
        tuple(sizes), as_array(taken, tuple(sizes.values()), label.dtype), label.attrs
    )
