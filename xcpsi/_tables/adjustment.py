"""Adjustment of the p-values for the number of pairs that were tested."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._checks import check_choice
from xcpsi._core.types import Floats
from xcpsi._labelled.families import families
from xcpsi._labelled.migration import opened
from xcpsi._labelled.reading import Reading
from xcpsi._labelled.schema import ADJUSTED
from xcpsi._lazy import apply, as_array, is_lazy


# Each takes a table with the columns ``p`` (ascending), ``family``, ``n_tests`` and ``rank``.
def _bonferroni(tests: pd.DataFrame) -> pd.Series:
    return tests["p"] * tests["n_tests"]


def _holm(tests: pd.DataFrame) -> pd.Series:
    return (tests["p"] * (tests["n_tests"] - tests["rank"] + 1)).groupby(tests["family"]).cummax()


def _benjamini_hochberg(tests: pd.DataFrame) -> pd.Series:
    return (tests["p"] * tests["n_tests"] / tests["rank"])[::-1].groupby(tests["family"]).cummin()


_METHODS = {"bonferroni": _bonferroni, "holm": _holm, "bh": _benjamini_hochberg}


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
    tests = pd.DataFrame({"p": reading.p_values(), "family": families(reading)})
    tests = tests.dropna().sort_values("p", kind="stable")
    by_family = tests.groupby("family")["p"]
    tests = tests.assign(n_tests=by_family.transform("size"), rank=by_family.cumcount() + 1)
    of_pairs = _METHODS[method](tests).clip(upper=1).reindex(range(reading.n_pairs))
    adjusted = np.full(reading.selected.shape, np.nan)
    adjusted[reading.chosen] = of_pairs.to_numpy(float)
    return adjusted
