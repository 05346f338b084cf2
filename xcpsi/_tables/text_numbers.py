"""Columns of numbers that arrived as text."""

from collections.abc import Callable

import numpy as np
import pandas as pd

_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "null",
    "none",
    "nd",
    "n.d.",
    "-",
    "--",
    ".",
    "?",
}
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_WITH_POINT = rf"[+-]?(?:(?:\d+\.?\d*|\.\d+){_EXPONENT}|(?i:inf|infinity))"
_WITH_COMMA = rf"[+-]?(?:\d+,?\d*|,\d+){_EXPONENT}"
_GROUPED = r"[+-]?(?:\d{{1,3}}|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)(?:{point}\d+)?"
# Readings of digits with separators: the pattern, the group mark and the decimal mark.
_STYLES = [
    (_WITH_POINT, "", "."),
    (_WITH_COMMA, "", ","),
    *(
        (_GROUPED.format(group=f"[{group}]", point=f"[{point}]"), group, point)
        for group, point in [(",", "."), (".", ","), (" ", "."), (" ", ","), ("'", ".")]
    ),
]
_NUMBER_LIKE = r"""^[=<>~≤≥$€£('"+\- ]*[.,]?\d[\d.,' ]*(?:[eE][+-]?\d+)?(\D{0,6})$"""


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind in "OSUT"


def tidy(column: pd.Series) -> pd.Series:
    """The cells that are not blank, as text with plain spaces and without those around it."""
    return _cleaned(column, _with_plain_spaces)


def present(column: pd.Series) -> pd.Series:
    """The tidy cells that do not say that the value is missing."""
    return _cleaned(column, _unless_missing)


def _with_plain_spaces(text: str) -> str:
    return " ".join(text.replace("\ufeff", " ").split())


def _unless_missing(text: str) -> str:
    text = _with_plain_spaces(text).replace("\N{MINUS SIGN}", "-")
    return "" if text.lower() in _MISSING else text


def _cleaned(column: pd.Series, clean: Callable[[str], str]) -> pd.Series:
    cells = column.dropna()
    # Labels repeat, above all in a long table, so each is cleaned once.
    codes, distinct = pd.factorize(cells.astype(str))
    texts = np.array([clean(text) for text in distinct.tolist()], object)
    return pd.Series(texts[codes], cells.index, object, column.name)[(texts != "")[codes]]


def read_numbers(column: pd.Series) -> pd.Series | None:
    """The column as numbers, or None if some cell is not one."""
    text, readings = present(column), []
    for pattern, group, point in _STYLES:
        # The first cell spares a column of labels the reading of all the others.
        if text[:1].str.fullmatch(pattern).all() and text.str.fullmatch(pattern).all():
            plain = text.str.replace(group, "") if group else text
            readings.append(plain.str.replace(point, ".").astype(float))
            if pattern == _WITH_POINT:  # As pandas would have read it.
                break
    for other in readings[1:]:
        if len(unsure := text[other != readings[0]]):
            raise ValueError(
                f"Column {column.name!r} holds {unsure.iloc[0]!r}, whose comma may mark decimals "
                "or thousands. Read the file with decimal=',' or thousands=','."
            )
    return readings[0].reindex(column.index) if readings else None


def whole_as_integers(column: pd.Series) -> pd.Series:
    """Empty rows make pandas read whole numbers as floats."""
    whole = column.dtype.kind == "f" and (column % 1 == 0).all() and column.abs().max() < 2**53
    return column.astype(np.int64) if whole and column.notna().all() else column


def looks_numeric(column: pd.Series) -> bool:
    """Whether a column that cannot be read was still meant as measurements and not as labels."""
    counts = present(column).value_counts()
    text, n_cells = counts.index.astype(object), counts.sum()
    if counts[text.str.fullmatch(r"[+-]?\d*[.,]\d+")].sum() > 0.05 * n_cells:
        return True
    # Chromosomes and stages are a few small whole numbers among letter codes.
    codes = text[~text.str.fullmatch(r"\d\d?")]
    if codes.str.fullmatch(r"[XYZWM]|MT").all():
        return False
    lettered = len(codes) > 2 and codes.str.fullmatch(r"\d?[A-Z]\w*").all()
    if lettered and counts[codes].sum() > n_cells / 4:
        return False
    units = counts.groupby(text.str.extract(_NUMBER_LIKE, expand=False).to_numpy()).sum()
    return bool(units.max() >= n_cells / 2)


def unreadable(column: pd.Series, advice: str) -> ValueError:
    """An error that names the first cell which does not fit the column's usual style."""
    text = present(column)
    fitting = max(
        (text.str.fullmatch(pattern) for pattern, _, _ in _STYLES), key=lambda fits: fits.sum()
    )
    row = fitting.idxmin()
    return ValueError(
        f"Column {column.name!r} holds {text[row]!r} at row position {row}, which is not a number "
        f"in the style of the rest. {advice}"
    )
