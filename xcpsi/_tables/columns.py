"""A table's columns: their names, and which of them hold measurements."""

from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from xcpsi._checks import as_list
from xcpsi._tables.text_numbers import is_text, looks_numeric, read_numbers, tidy, unreadable
from xcpsi._warn import listing

Names = Hashable | Iterable[Hashable]
Columns = dict[Hashable, pd.Series]


def plain_table(df: pd.DataFrame) -> tuple[pd.DataFrame, list[Hashable]]:
    """The non-empty rows by position, under trimmed names, and the columns made from the index."""
    if not isinstance(df, pd.DataFrame):
        raise TypeError(
            f"df is a {type(df).__name__}, not a DataFrame. Read files with pandas first."
        )
    levels = [name for name in df.index.names if name is not None and name not in df.columns]
    table = (df.reset_index(levels) if levels else df).reset_index(drop=True)
    table.columns = pd.Index([trimmed(name) for name in table.columns], tupleize_cols=False)
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()]
        raise ValueError(f"The table has several columns named {listing(repeated)}. Rename them.")
    filled = table.notna()
    for name, column in table.items():
        if is_text(column):
            filled[name] = table.index.isin(tidy(column).index)
    # A separator at the end of each line leaves a column with neither a name nor values.
    kept = [name for name in table if filled[name].any() or not is_unnamed(name)]
    return table.loc[filled.any(axis=1), kept], list(map(trimmed, levels))


def trimmed(name: Hashable) -> Hashable:
    """The name without padding. The names in a header of several rows are joined."""
    if isinstance(name, tuple):
        return " ".join(str(trimmed(part)) for part in name if not is_unnamed(part)).strip()
    return name.replace("\ufeff", "").strip() if isinstance(name, str) else name


def is_unnamed(name: Hashable) -> bool:
    """Whether pandas made up the name, for an empty cell of the header."""
    return str(name).startswith("Unnamed: ")


def as_names(given: Any) -> list[Hashable]:
    return list(dict.fromkeys(map(trimmed, as_list(given))))


def column_names(argument: str, given: Any, table: pd.DataFrame) -> list[Hashable]:
    names = as_names(given)
    missing = [name for name in names if name not in table.columns]
    if missing or not names:
        raise ValueError(
            f"{argument}={missing or names!r} names no column among "
            f"{listing(map(repr, table)) or 'those that are left'}. Check the spelling, and the "
            "separator, header row or sheet that the file was read with."
        )
    return names


def is_measured(column: pd.Series) -> bool:
    if is_text(column):
        return read_numbers(column) is not None or looks_numeric(column)
    return column.dtype.kind in "iufc"


def measurements(column: pd.Series, argument: str) -> pd.Series:
    if column.dtype.kind in "biuf":
        return column
    if is_text(column) and (numbers := read_numbers(column)) is not None:
        return numbers
    raise unreadable(
        column,
        "Mend the cell or read it as missing (na_values=...). If the column is a label, name the "
        f"measurements in `{argument}`.",
    )
