"""Adjustment of the p-values for the number of pairs that were tested."""

import numpy as np
import xarray as xr

from xcpsi._checks import check_choice
from xcpsi._core.types import Floats
from xcpsi._labelled.schema import ADJUSTED, CHANGE, recorded_layout


# Each takes ascending p-values with NaN last, their number, and the ranks from 1.
def _bonferroni(ordered: Floats, n_tests: Floats, ranks: Floats) -> Floats:
    return ordered * n_tests


def _holm(ordered: Floats, n_tests: Floats, ranks: Floats) -> Floats:
    return np.maximum.accumulate(ordered * (n_tests - ranks + 1), axis=-1)


def _benjamini_hochberg(ordered: Floats, n_tests: Floats, ranks: Floats) -> Floats:
    return np.fmin.accumulate((ordered * n_tests / ranks)[..., ::-1], axis=-1)[..., ::-1]


_METHODS = {"bonferroni": _bonferroni, "holm": _holm, "bh": _benjamini_hochberg}


def adjust(result: xr.Dataset, method: str) -> xr.Dataset:
    check_choice("method", method, _METHODS)
    recorded = recorded_layout(result, needs_inference=True)
    p_values = result["p_value"].variable
    family = [
        dim for dim in (CHANGE, *recorded.names(recorded.component_dims)) if dim in p_values.dims
    ]
    adjusted = p_values.copy()
    if p_values.size:
        adjusted = xr.apply_ufunc(
            _adjust,
            p_values.chunk(dict.fromkeys(family, -1)) if p_values.chunks else p_values,
            input_core_dims=[family],
            output_core_dims=[family],
            kwargs={"method": method, "n_axes": len(family)},
            dask="parallelized",
            output_dtypes=[float],
        ).transpose(*p_values.dims)
    adjusted.attrs = {
        "long_name": "selective p-value, adjusted for multiple tests",
        "method": method,
    }
    return result.assign({ADJUSTED: adjusted})


def _adjust(p_values: Floats, method: str, n_axes: int) -> Floats:
    flat = p_values.reshape(*p_values.shape[: p_values.ndim - n_axes], -1)
    order = np.argsort(flat, axis=-1)
    n_tests = (~np.isnan(flat)).sum(axis=-1, keepdims=True)
    ranks = np.arange(1.0, flat.shape[-1] + 1)
    ordered = _METHODS[method](np.take_along_axis(flat, order, axis=-1), n_tests, ranks)
    adjusted = np.empty_like(flat)
    np.put_along_axis(adjusted, order, np.minimum(ordered, 1), axis=-1)
    return adjusted.reshape(p_values.shape)
