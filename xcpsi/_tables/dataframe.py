"""A wide or long table as a labelled array."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._tables import suspicions
from xcpsi._tables.columns import Names, column_names, is_measured, measurements, plain_table
from xcpsi._tables.location_columns import typed_locations
from xcpsi._tables.long import COMPONENT, Spread, spread
from xcpsi._tables.ordering import location_ranks
from xcpsi._tables.stray_rows import refuse_misplaced_header, stray_rows_explained
from xcpsi._warn import listing

_INDEX = "index"


def from_dataframe(
    df: pd.DataFrame,
    location: Names,
    components: Names | None = None,
    names_from: Names | None = None,
    values_from: Hashable | None = None,
) -> xr.DataArray:
    """Turn a table into an array of components and locations.

    A wide table has a row for each location and a column for each component. A long one has a row
    for each measurement, and needs `names_from`.

    Rows are put in order by the location columns, stably, with chromosomes and versions in natural
    order (2 before 10 before X). Labels without a sure order, such as commit hashes, keep the
    table's. Wholly empty rows are dropped. Numbers and dates that were read as text are converted
    where that is unambiguous, and named in an error where it is not. So are rows that hold a
    title, units or totals.

    Parameters
    ----------
    df : DataFrame
    location : str or list of str
        The columns or index levels that say where a row lies, the coarsest first.
    components : list of str, optional
        The columns that hold measurements. By default, all other columns of numbers. The
        remaining columns become coordinates. For a long table, the names to keep.
    names_from : str or list of str, optional
        The column of a long table that says which component a row belongs to. A component without
        a row at some location is NaN there.
    values_from : str, optional
        The column of a long table that holds the measurements. Needed if several hold numbers.

    Returns
    -------
    DataArray
        With dimensions ``("component", "index")``, where ``index`` holds a wide table's row labels.
        With one location column, the second dimension takes that column's name.

    Examples
    --------
    >>> df = pd.DataFrame({"chrom": ["X", "10", "2"], "kb": [5, 5, 5], "a": ["0,5", "n/a", "1"]})
    >>> da = xcpsi.from_dataframe(df, location=["chrom", "kb"])
    >>> da.chrom.values.tolist(), da.sel(component="a").values.tolist()
    (['2', '10', 'X'], [1.0, nan, 0.5])
    >>> df = pd.DataFrame({"sensor": ["a", "a", "b"], "t": [1, 2, 2], "volts": [0.1, 0.2, 5.0]})
    >>> xcpsi.from_dataframe(df, "t", names_from="sensor", values_from="volts").values.tolist()
    [[0.1, 0.2], [nan, 5.0]]
    """
    table, levels = plain_table(df)
    refuse_misplaced_header(df, table, location)
    places = column_names("location", location, table)
    if names_from is None and values_from is not None:
        raise ValueError(
            f"values_from={values_from!r} needs `names_from`, the column that says which component "
            f"a row belongs to. For a wide table, give components={values_from!r} instead."
        )
    others = table.drop(columns=places)
    names = [] if names_from is None else column_names("names_from", names_from, others)
    others = others.drop(columns=names)
    argument, chosen = ("values_from", values_from) if names else ("components", components)
    with stray_rows_explained(df, table, places):
        if chosen is None:
            measured = [name for name in others if name not in levels and is_measured(table[name])]
        else:
            measured = column_names(argument, chosen, others)
        numbers = {name: measurements(table[name], argument) for name in measured}
        if not numbers or table.empty:
            raise ValueError(
                f"The table has no rows or no columns of numbers besides {places}; its columns are "
                f"{listing(table)}. Check the separator and the header row that it was read with."
            )
        locations = {name: typed_locations(table[name], name == places[-1]) for name in places}
    ranks, sure_ranks = location_ranks(locations)
    labels = locations | {name: table[name] for name in others if name not in numbers}
    if COMPONENT in labels:
        raise ValueError(
            f"The label column {COMPONENT!r} has the name of a dimension. Rename it, or if the "
            f"table is long, give names_from={COMPONENT!r} and `values_from`."
        )
    suspicions.warn_of_order(df, locations, sure_ranks)
    suspicions.warn_of_values(table, numbers, len(df))
    dim = str(places[0]) if len(places) == 1 else _INDEX
    if names:
        array = _as_array(spread(table[names], numbers, labels, ranks, sure_ranks, components), dim)
        return array.assign_coords({dim: array[dim]})

    if components is None:
        suspicions.warn_of_components(numbers, len(table) < len(df))
    suspicions.warn_of_long_table(others, list(numbers), locations, ranks)
    order = np.argsort(sure_ranks, kind="stable")
    values = [column.to_numpy(float, na_value=np.nan)[order] for column in numbers.values()]
    along = {name: column.iloc[order] for name, column in labels.items()}
    array = _as_array(Spread(np.array(values), list(numbers), along, {}, {}), dim)
    if dim not in array.coords and not levels and not isinstance(df.index, pd.MultiIndex):
        return array.assign_coords({dim: df.index[table.index[order]].rename(dim)})
    return array


def _as_array(table: Spread, dim: str) -> xr.DataArray:
    coords: dict[Hashable, Any] = {COMPONENT: table.components}
    for along, labels in ((dim, table.by_location), (COMPONENT, table.by_component)):
        coords |= {str(name): (along, _as_labels(column)) for name, column in labels.items()}
    coords |= {str(name): ((COMPONENT, dim), cells) for name, cells in table.by_both.items()}
    return xr.DataArray(table.values, coords, (COMPONENT, dim))


def _as_labels(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(column)
    return column.to_numpy()
