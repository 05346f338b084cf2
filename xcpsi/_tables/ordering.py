"""The values of a location column in their proper type, and their order."""

import re
import warnings

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from xcpsi._core.types import Ints
from xcpsi._tables.text_numbers import is_text, looks_numeric, present, read_numbers, unreadable

_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = (
    rf"\d{{1,4}}[-/.] ?\d{{1,2}}[-/.] ?\d{{1,4}}(?:\D|$)|\d.*\b{_MONTH}\b|\b{_MONTH}\b.*\d"
    r"|^\d{1,2}[-/]\d{4}$|^\d{4}[-/]\d{1,2}$|^\d{8}T\d|\d ?[AP]M$|\d年"
)
_CLOCK = r"\d+:\d\d(?::\d\d(?:\.\d+)?)?"
_ZONE = r"\d:\d\d.*(?:Z|UTC|[+-]\d\d:?\d\d)$"
_AFTER_AUTOSOMES = {"x": 1, "y": 2, "m": 3, "mt": 3}


def typed_locations(column: pd.Series, is_last: bool) -> pd.Series:
    """Numbers or times where the text spells them, else tidy labels. Missing cells become NaN."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.cat.ordered:
            return column
        column = column.astype(object).infer_objects()
    if is_text(column):
        if hasattr(column.iloc[0], "calendar"):  # cftime
            return column
        text = present(column)
        if (numbers := read_numbers(column)) is not None:
            column = numbers
        elif text.str.fullmatch(_CLOCK).all():
            return pd.to_timedelta(text.where(text.str.count(":") == 2, text + ":00")).reindex(
                column.index
            )
        elif text.str.contains(_DATE).mean() >= 0.5:
            return _read_dates(text).reindex(column.index)
        elif looks_numeric(column) and (is_last or text.str.contains(r"\d[.,]\d").any()):
            raise unreadable(column, "Mend it, as the rows cannot be put in order otherwise.")
        else:
            return text.reindex(column.index)
    # Empty rows make pandas read whole numbers as floats.
    whole = column.dtype.kind == "f" and (column % 1 == 0).all() and column.abs().max() < 2**53
    return column.astype(np.int64) if whole else column


def _read_dates(text: pd.Series) -> pd.Series:
    has_zone = text.str.contains(_ZONE)
    zoned = bool(has_zone.any())
    if zoned and not has_zone.all():
        raise _date_error(text, has_zone.idxmin(), "which has no time zone, unlike the rest")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # pandas remarks on the order that it guesses.
        guesses = [guess_datetime_format(text.iloc[0], dayfirst=first) for first in (False, True)]
    year_first = re.match(r"\d{4}", text.iloc[0])
    formats = ["ISO8601", guesses[0]] if year_first else guesses
    attempts = [
        pd.to_datetime(text, format=layout, utc=zoned, errors="coerce")
        for layout in [*filter(None, formats)] or ["ISO8601"]
    ]
    readings = [times for times in attempts if times.notna().all()]
    if readings and (readings[0] == readings[-1]).all():
        return readings[0]
    if readings:
        row = (readings[0] != readings[-1]).idxmax()
        raise _date_error(text, row, "whose day and month could be either way round")
    row = max(attempts, key=pd.Series.count).isna().idxmax()
    raise _date_error(text, row, "which is no date in a format that the column shares")


def _date_error(text: pd.Series, row: int, problem: str) -> ValueError:
    return ValueError(
        f"Column {text.name!r} holds {text[row]!r} at row position {row}, {problem}. Mend it, or "
        "convert the column with pd.to_datetime(..., format=...)."
    )


def ranks(column: pd.Series) -> Ints:
    """A sort key: by value, or for labels in natural order (2 before 10 before X)."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(np.int64)
    if not isinstance(column.iloc[0], str):
        return pd.factorize(column, sort=True)[0]
    order = {label: rank for rank, label in enumerate(sorted(column.unique(), key=_natural_key))}
    return column.map(order).to_numpy(np.int64)


def _natural_key(label: str) -> tuple[int, list[str | int], str]:
    name = re.sub(r"^chr(om(osome)?)?[ _]?", "", label.lower())
    kind = 0 if name[:1].isdigit() else _AFTER_AUTOSOMES.get(name, len(_AFTER_AUTOSOMES))
    parts = re.split(r"(\d+)", name)
    return kind, [int(part) if place % 2 else part for place, part in enumerate(parts)], label
