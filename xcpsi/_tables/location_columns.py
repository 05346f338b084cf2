"""The values of a location column in their proper type: numbers, times or labels."""

import re
import warnings

import pandas as pd
from pandas.tseries.api import guess_datetime_format

from xcpsi._tables.text_numbers import (
    is_text,
    looks_numeric,
    present,
    read_numbers,
    unreadable,
    whole_as_integers,
)
from xcpsi._warn import listing

_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE = (
    rf"\d{{1,4}}[-/.] ?\d{{1,2}}[-/.] ?\d{{1,4}}(?:\D|$)|\d.*\b{_MONTH}\b|\b{_MONTH}\b.*\d"
    r"|^\d{1,2}[-/]\d{4}$|^\d{4}[-/]\d{1,2}$|^\d{8}T\d|\d ?[AP]M$|\d年"
)
_CLOCK = r"\d+:\d\d(?::\d\d)?(?:\.\d+)?"
_ZONE = r"\d:\d\d.*(?:Z|UTC|[+-]\d\d:?\d\d)$"
# A version or a build, also one that holds a date: v1.2.3, nightly-2024-01-31.
_TAG = rf"^(?!{_MONTH}\b)[A-Za-z]+[-_]?\d"
_VERSION = r"^\D*\d+(?:\.\d+)+(?:[-+.]?[A-Za-z].*)?$"
# No date has a field 0, or a year of one digit.
_NO_DATE = r"(?:^|\D)0\.\d+\.|\.0\.|\.\d+\.0(?:\D|$)|(?:^|\D)\d\d?\.\d+\.\d(?:\D|$)"


def typed_locations(column: pd.Series, is_last: bool) -> pd.Series:
    """Numbers or times where the text spells them, else tidy labels."""
    typed = _typed(column, is_last)
    if typed.isna().any():
        raise ValueError(
            f"Location column {column.name!r} is empty at row position "
            f"{listing(typed.index[typed.isna()])}. Fill it in, with .ffill() if its cells were "
            f"merged, or drop those rows with df.dropna(subset={column.name!r})."
        )
    return typed


def _typed(column: pd.Series, is_last: bool) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.cat.ordered:
            return column
        column = column.astype(object).infer_objects()
    if is_text(column):
        if hasattr(column.iloc[0], "calendar"):  # cftime
            return column
        text = present(column)
        numbers = read_numbers(column)
        if _are_versions(text, numbers is not None):
            return text.reindex(column.index)
        if numbers is not None:
            column = numbers
        elif _share(text, f"^{_CLOCK}$") == 1:
            return _read_clock(text).reindex(column.index)
        elif _share(text, DATE) >= 0.5:
            return _read_dates(text).reindex(column.index)
        elif looks_numeric(column) and (is_last or _share(text, r"^[+-]?\d+[.,]\d")):
            raise unreadable(column, "Mend it, as the rows cannot be put in order otherwise.")
        else:
            return text.reindex(column.index)
    return whole_as_integers(column)


def _share(text: pd.Series, pattern: str) -> float:
    counts = text.value_counts()
    return counts[counts.index.astype(object).str.contains(pattern)].sum() / len(text)


def _are_versions(text: pd.Series, are_numbers: bool) -> bool:
    """Whether the text only looks like numbers or dates."""
    if text.empty:
        return False
    if are_numbers:  # Beside 3.9, a number would not be written 3.10.
        return bool(
            _share(text, r"^\d+\.(?:0|[1-9]\d?)$") == 1
            and _share(text, r"\.\d$")
            and _share(text, r"\.\d0$")
        )
    # A few among dates would be slips of the pen.
    is_dotted = _share(text, _VERSION) == 1 and _share(text, _NO_DATE) > 0.2
    return is_dotted or _share(text, _TAG) == 1


def _read_clock(text: pd.Series) -> pd.Series:
    """Two fields are hours and minutes, unless they are a stopwatch's minutes and seconds."""
    is_short = text.str.count(":") == 1
    if text[is_short].str.contains(".", regex=False).any():
        return pd.to_timedelta(text.mask(is_short, "0:" + text))
    clock = pd.to_timedelta(text.mask(is_short, text + ":00"))
    # A stopwatch leaves out the hours just as long as there are none.
    watch, hour = clock.mask(is_short, clock / 60), pd.Timedelta("1h")
    if is_short.all() or not is_short.any() or ((watch < hour) != is_short).any():
        return clock
    if (clock[is_short] >= 24 * hour).any():
        return watch
    for times in (clock, watch):
        if times.is_monotonic_increasing:
            return times
    short, long = text[is_short].iloc[0], text[~is_short].iloc[0]
    raise ValueError(
        f"Column {text.name!r} holds {short!r} beside {long!r}, so it may mean hours and minutes "
        "or minutes and seconds. Write every time as H:MM:SS."
    )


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
