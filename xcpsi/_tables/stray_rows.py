"""Rows of a table that are not data: titles, units, further headers, totals and notes.

Each error gives the cause, and the argument of `pd.read_csv` that mends it.
"""

import re
from collections.abc import Hashable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from xcpsi._tables.columns import Names, as_names, trimmed
from xcpsi._tables.location_columns import DATE
from xcpsi._tables.text_numbers import is_text, present
from xcpsi._warn import listing

# Instruments write preambles of some dozen lines; nothing but data lies deeper in a file.
_MARGIN = 100
_SEPARATORS = ("\t", ";", ",", "|", " ")
_TOTAL = (
    r"(?:grand |sub-?)?totals?|totale|totaal|sum|summe|somme|suma|gesamt(?:ergebnis|summe)?"
    r"|insgesamt|итого|всего|合计|总计|合計"
)
# These also name genes and diseases, so they count only under the data.
_STATISTIC = r"all|overall|mean|average|avg|median|std|stdev|sd|min|max|count|mittelwert|moyenne"
_TOTAL_LABEL = rf"(?i)(?:^|\s)(?:{_TOTAL})(?:$|[\s:(])"
SUMMARY_LABEL = rf"{_TOTAL_LABEL}|^(?:{_STATISTIC})[.:]?$"
_VALUE = rf"^[+-]?[.,]?\d[\d.,:' ]*(?:[eE][+-]?\d+)?$|{DATE}"
_PROSE = r"^[#*©(]|\w: |\w+ \w+ \w+"


def refuse_misplaced_header(df: pd.DataFrame, table: pd.DataFrame, location: Names) -> None:
    """Say why the location is not among the columns, if the file was read wrongly."""
    missing = {str(name) for name in as_names(location) if name not in table.columns}
    if not missing:
        return
    start = f"location={sorted(missing)!r} names no column, as "
    top = df.head(_MARGIN)
    # Under a title of one cell, pandas takes all columns but the last for the index.
    lines = [df.columns, *([*np.atleast_1d(label), *row] for label, row in top.iterrows())]
    for number, line in enumerate(lines):
        cells = [str(trimmed(cell)) for cell in line]
        if number and missing <= set(cells):
            raise ValueError(
                f"{start}the header is at row position {number - 1}, under a title or another "
                f"header row. Read the file with header={number}, or with skiprows={number} and "
                "one more for each blank line above the header."
            )
        for separator in _SEPARATORS if df.shape[1] < 3 else ():
            parts = {part.strip(' "') for cell in cells for part in cell.split(separator)}
            if missing <= parts and (separator != " " or df.shape[1] == 1):
                below = f" and header={number}, to skip the title" if number else ""
                pattern = r"r'\s+'" if separator == " " else repr(separator)
                raise ValueError(
                    f"{start}the lines were not split at their separator. Read the file with "
                    f"sep={pattern}{below}."
                )
    if is_text(df.columns) and all(re.search(_VALUE, str(name)) for name in df.columns[-2:]):
        raise ValueError(
            f"{start}the columns are named by values: {listing(df.columns, 4)}. If the file has no "
            "header, read it with header=None and names=[...]. If it has a column for each "
            "location, use df.melt and `names_from`."
        )


@contextmanager
def stray_rows_explained(
    df: pd.DataFrame, table: pd.DataFrame, places: list[Hashable]
) -> Iterator[None]:
    """Refuse rows that are plainly no data, and give doubtful ones as the cause of any error."""
    if table.empty:
        yield
        return
    rows = _Margins(table, places)
    cause = _totals(df, table, places) or _repeated_header(table, places)
    if cause := cause or rows.cause(rows.plainly_stray(), len(df)):
        raise ValueError(cause)
    try:
        yield
    except ValueError as error:
        if cause := rows.cause(rows.without_location(), len(df)):
            raise ValueError(f"{cause} Otherwise: {error}") from None
        raise


class _Margins:
    """The first and last rows, with each cell judged by what its column usually holds."""

    def __init__(self, table: pd.DataFrame, places: list[Hashable]):
        rows = table.loc[table.index[:_MARGIN].union(table.index[-_MARGIN:])]
        texts = {name: present(column) for name, column in rows.items() if is_text(column)}
        self.rows, self.places = rows, places
        self.filled, self.values = rows.notna(), rows.notna()
        self.prose = pd.Series(False, rows.index)
        for name, text in texts.items():
            is_value = text.str.contains(_VALUE).astype(bool)
            is_prose = text.str.contains(_PROSE).astype(bool)
            self.filled[name] = rows.index.isin(text.index)
            self.values[name] = rows.index.isin(text.index[is_value])
            if is_prose.mean() < 0.5:
                self.prose |= rows.index.isin(text.index[is_prose])
        self.of_values = self.values.sum() * 2 > self.filled.sum()

    def plainly_stray(self) -> pd.Series:
        """Words where the measurements belong and no value anywhere, or a note on its own."""
        measured = self.of_values & ~self.rows.columns.isin(self.places)
        has_words = self.filled.loc[:, measured].any(axis=1)
        has_values = self.values.loc[:, self.of_values].any(axis=1)
        return ~has_values & (has_words | (self.prose & (self.filled.sum(axis=1) == 1)))

    def without_location(self) -> pd.Series:
        place = self.places[-1]
        return (
            ~(self.values if self.of_values[place] else self.filled)[place] | self.plainly_stray()
        )

    def cause(self, stray: pd.Series, n_rows: int) -> str | None:
        if stray.all():
            return None
        above, below = stray.cummin(), stray[::-1].cummin()[::-1]
        if above.any() and self.rows.columns.dtype.kind == "i":
            return f"{self._quoted(stray.index[0])} is a header. Read the file with header=0."
        if above.any():
            lines = list(range(1, stray.index[above][-1] + 2))
            return (
                f"{self._quoted(stray.index[0])} lies above the data, like a units row or a second "
                f"header row. Read the file with skiprows={lines}, which counts lines from the "
                "header as 0."
            )
        if below.any():
            row = stray.index[below][0]
            return (
                f"{self._quoted(row)} lies under the data, like a note or a totals row. "
                f"{footer_advice(n_rows - row)}"
            )
        return None

    def _quoted(self, row: int) -> str:
        cells = self.rows.loc[row].dropna()
        return f"Row position {row} ({listing((f'{str(cell)!r:.40}' for cell in cells), 4)})"


def footer_advice(n_rows: int) -> str:
    return (
        f"Read the file with skipfooter={n_rows} and engine='python', or pass df.iloc[:-{n_rows}]."
    )


def _totals(df: pd.DataFrame, table: pd.DataFrame, places: list[Hashable]) -> str | None:
    """Rows with a label such as "Total" in place of a location."""
    unplaced = table[places].isna().any(axis=1)
    columns = [table[name] if name in places else table[name][unplaced] for name in table]
    if df.index.nlevels == 1 and df.index.name is None:
        columns.append(df.index.to_series(index=range(len(df)))[table.index])
    totals: dict[int, str] = {}
    summaries: dict[int, str] = {}
    for column in filter(is_text, columns):
        # A label on many rows with a location, such as the region "total", is a sequence.
        text = present(column[~column.duplicated(keep=False) | unplaced[column.index]])
        if len(found := text[text.str.contains(SUMMARY_LABEL).astype(bool)]) * 2 <= len(table):
            summaries |= found.to_dict()
            totals |= found[found.str.contains(_TOTAL_LABEL).astype(bool)].to_dict()
    if not summaries:
        return None
    # Notes may follow the totals; they fill a single cell.
    is_note = (table.tail(_MARGIN).notna().sum(axis=1) == 1) & (table.shape[1] > 1)
    is_footer = (is_note | is_note.index.isin(summaries))[::-1].cummin()
    footer = [row for row in is_footer.index[is_footer] if row in summaries]
    if not (rows := sorted({*footer, *totals})):
        return None
    advice = footer_advice(len(df) - rows[0])
    if len(rows) > len(footer):
        lines = listing(row + 1 for row in rows)
        advice = f"Read the file with skiprows=[{lines}], which counts lines from the header as 0."
    return (
        f"Row position {listing(rows)} ({summaries[rows[0]]!r:.40}) is a totals row, which sums up "
        f"the data and is no part of it. {advice}"
    )


def _repeated_header(table: pd.DataFrame, places: list[Hashable]) -> str | None:
    column = table[places[-1]]
    if not is_text(column) or not len(rows := column.index[column.isin([column.name])]):
        return None
    if list(rows) == [0]:
        return (
            "Row position 0 repeats the header, as a second header row. Read the file with "
            "skiprows=[1], or with header=0 if you gave it `names`."
        )
    return (
        f"Row position {listing(rows)} repeats the header, as where files were joined. Read the "
        f"file with skiprows=[{listing(rows + 1)}], or read each file alone and use pd.concat."
    )
