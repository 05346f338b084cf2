"""Adjustment of the p-values for the number of pairs that were tested."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import false_discovery_control

from xcpsi._checks import check_choice
from xcpsi._core.types import Floats
from xcpsi._labelled.reading.families import families
from xcpsi._labelled.reading.migration import opened
from xcpsi._labelled.reading.pair_list import Reading
from xcpsi._labelled.results.schema import ADJUSTED
from xcpsi._lazy import apply, as_array, is_lazy


# Each takes a row of ascending p-values for each family.
def _bonferroni(p_values: Floats) -> Floats:
    return p_values * p_values.shape[1]


def _holm(p_values: Floats) -> Floats:
    return np.maximum.accumulate(p_values * np.arange(p_values.shape[1], 0, -1), axis=1)


_METHODS: dict[str, Callable[[Floats], Floats]] = {
    "bonferroni": _bonferroni,
    "holm": _holm,
    "bh": partial(false_discovery_control, axis=1),
}


def adjust(result: xr.Dataset, method: str) -> xr.Dataset:
    check_choice("method", method, _METHODS)
    selected = opened(result, needs_inference=True).variables["selected"]
    # The lazy variables go to the task one by one, and an empty frame of each with the rest.
    lazy = {name: var for name, var in result.variables.items() if is_lazy(var.data)}
    frames = {name: (var.dims, var.attrs) for name, var in lazy.items()}
    task = partial(_adjusted, method, result.drop_vars(list(lazy)), frames)
    adjusted = as_array(apply(task, *(var.data for var in lazy.values())), selected.shape, float)
    attrs = {"long_name": "selective p-value, adjusted for multiple tests", "method": method}
    return result.assign({ADJUSTED: xr.Variable(selected.dims, adjusted, attrs)})


def _adjusted(
    method: str, rest: xr.Dataset, frames: dict[Hashable, tuple[Any, Any]], *arrays: Any
) -> Floats:
    loaded = {
        name: xr.Variable(dims, values, attrs)
        for (name, (dims, attrs)), values in zip(frames.items(), arrays, strict=True)
    }
    reading = Reading(rest.assign(loaded), needs_inference=True)
    p_values, family = reading.p_values().clip(0, 1), families(reading)
    order = np.lexsort([p_values, family])
    order = order[~np.isnan(p_values[order])]
    sizes = np.bincount(family[order])[family[order]]
    for size in np.unique(sizes):
        rows = order[sizes == size].reshape(-1, size)
        p_values[rows] = _METHODS[method](p_values[rows]).reshape(rows.shape)
    adjusted = np.full(reading.selected.shape, np.nan)
    adjusted[reading.chosen] = p_values.clip(max=1)
    return adjusted
