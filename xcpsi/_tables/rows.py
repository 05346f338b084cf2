"""A result as a table with a row for each selected pair."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._checks import proportion
from xcpsi._core.types import Ints
from xcpsi._labelled.labels import zoned
from xcpsi._labelled.schema import ADJUSTED, CHANGE, recorded_layout


def verdict_variable(result: xr.Dataset) -> str:
    """The p-value that decides significance."""
    return ADJUSTED if ADJUSTED in result else "p_value"


def selected_pairs(result: xr.Dataset) -> dict[Hashable, Ints]:
    """The position of each selected pair along each dimension of a loaded result."""
    selected = result["selected"]
    # `where` turns the mask into floats, with NaN for what it hid.
    return dict(zip(selected.dims, np.nonzero(np.atleast_1d(selected.values == 1)), strict=False))


def table(result: xr.Dataset, alpha: float | None) -> pd.DataFrame:
    recorded = recorded_layout(result, needs_inference=alpha is not None)
    result = result.compute()
    if CHANGE not in result.dims:
        result = result.expand_dims(CHANGE)
    pairs = selected_pairs(result)
    n_rows, by = len(pairs[CHANGE]), recorded.name(result.attrs.get("by", ""))
    series = recorded.names((*recorded.problem_dims, *recorded.component_dims))
    first = [*recorded.names(recorded.problem_dims), CHANGE, "location", by]
    along = [name for name in result.coords if CHANGE in result[name].dims]

    columns = {}
    for name in dict.fromkeys([*first, *along, *series, *result.coords, *result.data_vars]):
        if name in result.variables and name != "selected" and set(result[name].dims) <= set(pairs):
            variable = result.variables[name]
            values = variable.values[tuple(pairs[dim] for dim in variable.dims)]
            columns[name] = zoned(np.broadcast_to(values, n_rows), variable.attrs)
        elif name in pairs:
            columns[name] = pairs[name]
    rows = pd.DataFrame(columns)
    if alpha is None:
        return rows
    significant = rows[verdict_variable(result)] < proportion("alpha", alpha, 0.05)
    return rows[significant].reset_index(drop=True)
