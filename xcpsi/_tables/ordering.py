"""The values of a location column in their proper type, and their order."""

import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from xcpsi._core.types import Ints
from xcpsi._tables.columns import Columns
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
_CLOCK = r"\d+:\d\d(?::\d\d(?:\.\d+)?)?"
_ZONE = r"\d:\d\d.*(?:Z|UTC|[+-]\d\d:?\d\d)$"
_MONTHS = "january february march april may june july august september october november december"
_AFTER_AUTOSOMES = {"x": 1, "y": 2, "m": 3, "mt": 3}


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
        if (numbers := read_numbers(column)) is not None:
            column = numbers
        elif _share(text, f"^{_CLOCK}$") == 1:
            return pd.to_timedelta(text.where(text.str.count(":") == 2, text + ":00")).reindex(
                column.index
            )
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


def location_ranks(locations: Columns) -> Ints:
    """Each row's place among the distinct locations."""
    return joint_codes(map(_ranks, locations.values()))


def joint_codes(columns: Iterable[Any], sort: bool = True) -> Ints:
    """Number the distinct combinations, in sorted order or in that of their appearance."""
    joint: Any = 0
    for column in columns:
        codes, distinct = pd.factorize(column, sort=sort, use_na_sentinel=False)
        joint = pd.factorize(joint * len(distinct) + codes, sort=sort)[0]
    return joint


def has_natural_order(column: pd.Series) -> bool:
    """False for text in no known order: all but months, chromosomes, and "day 1", "day 2"..."""
    if isinstance(column.dtype, pd.CategoricalDtype) or not isinstance(column.iloc[0], str):
        return True
    labels = column.unique()
    keys = [_natural_key(label) for label in labels]
    if _months(labels) or any(
        kind == 0 and len(parts) == 3 and not parts[2] for kind, parts, _ in keys
    ):
        return True
    # With two numbers, as in "Q1 2020", only one with four digits is surely the coarser.
    same_words = len({tuple(parts[::2]) for _, parts, _ in keys}) == 1
    return same_words and not any(
        re.search(r"^\D*\d\d?\D+(19|20)?\d\d$", label) for label in labels
    )


def _months(labels: Iterable[str]) -> dict[str, int] | None:
    """The number of each month, if all labels name one, in full or for short."""
    numbers = {
        label: number
        for label in labels
        for number, month in enumerate(_MONTHS.split())
        if len(label) > 2 and month.startswith(label.lower().rstrip("."))
    }
    return numbers if numbers.keys() == set(labels) else None


def _ranks(column: pd.Series) -> Ints:
    """A sort key: by value, or for labels in natural order (2 before 10 before X)."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(np.int64)
    if not isinstance(column.iloc[0], str):
        return pd.factorize(column, sort=True)[0]
    labels = sorted(column.unique(), key=_natural_key)
    order = _months(labels) or {label: rank for rank, label in enumerate(labels)}
    return column.map(order).to_numpy(np.int64)


def _natural_key(label: str) -> tuple[int, list[str | int], str]:
    name = re.sub(r"^chr(om(osome)?)?[ _]?", "", label.lower())
    kind = 0 if name[:1].isdigit() else _AFTER_AUTOSOMES.get(name, len(_AFTER_AUTOSOMES))
    parts = re.split(r"(\d+)", name)
    return kind, [int(part) if place % 2 else part for place, part in enumerate(parts)], label
