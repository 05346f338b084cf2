"""A result as a table with a row for each selected pair."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._checks import proportion
from xcpsi._labelled.inputs.names import storable_name
from xcpsi._labelled.inputs.zones import zoned
from xcpsi._labelled.reading.pair_list import Reading
from xcpsi._labelled.results import schema
from xcpsi._labelled.results.schema import CHANGE, LABEL, LABEL_BEFORE

_INDICES = {CHANGE, "location", *schema.STRETCHES, *schema.LOCATION_INTERVAL}


def table(result: xr.Dataset, alpha: float | None) -> pd.DataFrame:
    reading = Reading(result, needs_inference=alpha is not None)
    rows = _rows_of(reading)
    if alpha is None:
        return rows
    return rows[reading.verdicts() < proportion("alpha", alpha, 0.05)].reset_index(drop=True)


def _rows_of(reading: Reading) -> pd.DataFrame:
    """The order of the columns is the analysis's, since files do not keep that of variables."""
    result, recorded = reading.result, reading.recorded

    def labels(originals: Any, marks: tuple[str, ...] = (LABEL,)) -> list[Hashable]:
        """Their variables; for a dimension without labels, itself."""
        return [
            reading.label_name(original, mark) or (recorded.name(original) if mark == LABEL else "")
            for original in originals
            for mark in marks
        ]

    along = [name for name, label in recorded.labels.items() if recorded.dim in label.dims]
    order = [*labels(recorded.problem_dims), CHANGE, "location"]
    order += labels([reading.by] if reading.by else []) + labels(along, (LABEL, LABEL_BEFORE))
    order += labels(recorded.component_dims) + labels(recorded.labels)
    stacked = {dim for dim in result.dims if isinstance(result.indexes.get(dim), pd.MultiIndex)}
    others = {*result.variables, *reading.places} - {*schema.PUBLIC, schema.PAIR}
    ends = labels(along, (schema.LABEL_LOW, schema.LABEL_HIGH))
    order += sorted(others - {*result.data_vars, *ends}, key=str)
    order += [name for name in schema.PUBLIC if name not in schema.STRETCHES]
    order += [*ends, *schema.STRETCHES, *sorted(others, key=str)]

    columns = {}
    for name in dict.fromkeys(order):
        if name in {"selected", *schema.STAMPS, *stacked} or str(name).startswith(schema.RECORD):
            continue
        if reading.covers(name):
            columns[_title(reading, name)] = typed_column(reading, name)
        elif name == CHANGE:
            columns[name] = reading.changes()
        elif name in reading.places:
            columns[name] = reading.places[name]
    return pd.DataFrame(columns)


def typed_column(reading: Reading, name: Hashable) -> Any:
    """In the type that it had before a mask or a file changed that."""
    values, attrs = reading.column(name), reading.result.variables[name].attrs
    if values.dtype.kind in "UT":
        return pd.array(values.astype(object), dtype="str" if len(values) else object)
    wanted = np.dtype(attrs.get(schema.TIME_TYPE, values.dtype))
    if name in _INDICES and values.dtype.kind in "if" and np.isfinite(values).all():
        wanted = np.dtype(np.int64)
    elif wanted.kind != values.dtype.kind and len(values):
        wanted = values.dtype
    typed = values.astype(wanted)
    return zoned(typed if ((typed == values) | pd.isna(values)).all() else values, attrs)


def _title(reading: Reading, name: Hashable) -> Hashable:
    """A table can bear the names that a file cannot."""
    for original, stored in reading.recorded.renamed.items():
        names = {stored + schema.suffix_of(mark) for mark in schema.MARKS}
        if storable_name(original) != original and name in names:
            return original + str(name).removeprefix(stored)
    return name
