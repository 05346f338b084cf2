"""A wide table as a labelled array."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._tables.ordering import ranks, typed_locations
from xcpsi._tables.text_numbers import is_text, looks_numeric, read_numbers, tidy, unreadable
from xcpsi._warn import listing, warn

_COMPONENT, _INDEX = "component", "index"
Names = Hashable | Iterable[Hashable]


def from_dataframe(
    df: pd.DataFrame, location: Names, components: Names | None = None
) -> xr.DataArray:
    """Turn a table with a row for each location and a column for each component into an array.

    Rows are put in order by the location columns, stably, with chromosomes in natural order
    (2 before 10 before X). Wholly empty rows are dropped. Numbers and dates that were read as text
    are converted where that is unambiguous, and named in an error where it is not.

    Parameters
    ----------
    df : DataFrame
    location : str or list of str
        The columns or index levels that say where a row lies, the coarsest first.
    components : list of str, optional
        The columns that hold measurements. By default, all other columns of numbers. The
        remaining columns become coordinates.

    Returns
    -------
    DataArray
        With dimensions ``("component", "index")``, where ``index`` holds the table's row labels.
        With one location column, the second dimension takes that column's name.

    Examples
    --------
    >>> df = pd.DataFrame({"chrom": ["X", "10", "2"], "kb": [5, 5, 5], "a": ["0,5", "n/a", "1"]})
    >>> da = xcpsi.from_dataframe(df, location=["chrom", "kb"])
    >>> da.chrom.values.tolist(), da.sel(component="a").values.tolist()
    (['2', '10', 'X'], [1.0, nan, 0.5])
    """
    table, levels = _plain_table(df)
    places = _column_names("location", location, table)
    others = [name for name in table if name not in places]
    if components is None:
        candidates = (name for name in others if name not in levels)
        numbers = {
            name: _measurements(table[name]) for name in candidates if _is_measured(table[name])
        }
        _warn_of_counters(numbers)
    else:
        names = _column_names("components", components, table[others])
        numbers = {name: _measurements(table[name]) for name in names}
    if not numbers or table.empty:
        raise ValueError(
            f"The table has no rows or no columns of numbers besides {places}; its columns are "
            f"{listing(table)}. Check the separator and the header row that it was read with."
        )

    labels = {name: typed_locations(table[name], name == places[-1]) for name in places}
    for name, column in labels.items():
        if column.isna().any():
            raise ValueError(
                f"Location column {name!r} is empty at row position "
                f"{listing(table.index[column.isna()])}. Fill it in, or drop those rows with "
                f"df.dropna(subset={name!r})."
            )
    order = np.lexsort([ranks(column) for column in reversed(labels.values())])
    labels |= {name: table[name] for name in others if name not in numbers}
    if _COMPONENT in labels:
        raise ValueError(f"The label column {_COMPONENT!r} has the name of a dimension. Rename it.")

    dim = str(places[0]) if len(places) == 1 else _INDEX
    coords: dict[Hashable, Any] = {_COMPONENT: list(numbers)}
    coords |= {str(name): (dim, _as_labels(column.iloc[order])) for name, column in labels.items()}
    if dim not in coords and not levels and not isinstance(df.index, pd.MultiIndex):
        coords[dim] = df.index[table.index[order]]
    values = np.array(
        [column.to_numpy(float, na_value=np.nan)[order] for column in numbers.values()]
    )
    return xr.DataArray(values, coords, (_COMPONENT, dim))


def _plain_table(df: pd.DataFrame) -> tuple[pd.DataFrame, list[Hashable]]:
    """The non-empty rows by position, under trimmed names, and the columns made from the index."""
    if not isinstance(df, pd.DataFrame):
        raise TypeError(
            f"df is a {type(df).__name__}, not a DataFrame. Read files with pandas first."
        )
    levels = [name for name in df.index.names if name is not None and name not in df.columns]
    table = (df.reset_index(levels) if levels else df).reset_index(drop=True)
    table.columns = pd.Index([_trimmed(name) for name in table.columns], tupleize_cols=False)
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()]
        raise ValueError(f"The table has several columns named {listing(repeated)}. Rename them.")
    filled = table.notna()
    for name, column in table.items():
        if is_text(column):
            filled[name] = table.index.isin(tidy(column).index)
    # A separator at the end of each line leaves a column with neither a name nor values.
    kept = [name for name in table if filled[name].any() or not str(name).startswith("Unnamed: ")]
    return table.loc[filled.any(axis=1), kept], list(map(_trimmed, levels))


def _trimmed(name: Hashable) -> Hashable:
    return name.replace("\ufeff", "").strip() if isinstance(name, str) else name


def _column_names(argument: str, given: Any, table: pd.DataFrame) -> list[Hashable]:
    single = isinstance(given, str) or not isinstance(given, Iterable)
    names = list(dict.fromkeys(map(_trimmed, [given] if single else given)))
    missing = [name for name in names if name not in table.columns]
    if missing or not names:
        raise ValueError(
            f"{argument}={missing or names!r} names no column among {listing(map(repr, table))}. "
            "Check the spelling, and the separator and header row that the file was read with."
        )
    return names


def _is_measured(column: pd.Series) -> bool:
    if is_text(column):
        return read_numbers(column) is not None or looks_numeric(column)
    return column.dtype.kind in "iufc"


def _measurements(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "biuf":
        return column
    if is_text(column) and (numbers := read_numbers(column)) is not None:
        return numbers
    raise unreadable(
        column,
        "Mend the cell or read it as missing (na_values=...). If the column is a label, name the "
        "measurements in `components`.",
    )


def _warn_of_counters(numbers: dict[Hashable, pd.Series]) -> None:
    counters = [
        name
        for name, column in numbers.items()
        if len(column) > 9 and (column.diff()[1:] == 1).all()
    ]
    if counters:
        warn(
            f"Column {listing(map(repr, counters))} counts the rows, yet is taken for a component. "
            "Name the measurements in `components` to leave it out."
        )


def _as_labels(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(column)
    return column.to_numpy()
