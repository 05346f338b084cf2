"""Warnings for tables that can be read, but probably not as they were meant."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from xcpsi._core.types import Floats, Ints
from xcpsi._labelled.inputs.labels import joint_codes
from xcpsi._labelled.inputs.place_names import CHROMOSOME, POSITION, is_named
from xcpsi._noise.inspection.fills import fill_values
from xcpsi._noise.inspection.packed import Packed
from xcpsi._tables.columns import Columns, is_unnamed
from xcpsi._tables.long import MANY_REPEATS
from xcpsi._tables.stray_rows import SUMMARY_LABEL, footer_advice
from xcpsi._tables.text_numbers import is_text, tidy
from xcpsi._warn import listing, warn

# In fewer rows, any of these patterns can arise by chance.
_FEWEST_ROWS = 10
# A spreadsheet sums the unrounded values, and saves them rounded.
_ROUNDING = 1e-3
_MISSING_CODE = re.compile(r"-?99+(\.9+)?")
_HALF_A_DAY = pd.Timedelta("12h")
_DECIMAL_COMMA = r",(?:\d\d?|\d{4,})$|^-?0,"
_PLACE_NAME = rf"({CHROMOSOME}|loc)?({POSITION}|end|stop)?"
_SERIES_NAME = (
    r"(?i)(sample|sensor|variable|channel|series|patient|subject|station|tag)[._ ]?(id|name)?"
)


def warn_of_components(numbers: Columns, had_empty_rows: bool) -> None:
    """Columns that were taken for components only because they hold numbers."""
    advice = "yet is taken for a component. Name the measurements in `components` to leave it out."
    for name, column in numbers.items():
        if len(column) >= _FEWEST_ROWS and (column.diff()[1:] == 1).all():
            warn(f"Column {name!r} counts the rows, {advice}")
        elif is_unnamed(name):
            warn(f"Column {name!r} has no name, like a saved index (index_col=0), {advice}")
        elif is_named(name, _PLACE_NAME) and (column.dropna() % 1 == 0).all():
            warn(f"Column {name!r} has the name of a location, {advice}")
        elif had_empty_rows and column.dtype.kind == "f" and set(column.unique()) == {0, 1}:
            # Beside an empty row, pandas reads a spreadsheet's TRUE and FALSE as numbers.
            warn(f"Column {name!r} holds only 0 and 1, like a flag, {advice}")
        elif len(numbers) > 2 and re.search(SUMMARY_LABEL, str(name)):
            rest = np.array([_floats(other) for key, other in numbers.items() if key != name])
            total, count = np.nansum(rest, axis=0), np.maximum((~np.isnan(rest)).sum(axis=0), 1)
            scale = _ROUNDING * np.abs(total).max()
            if any(np.allclose(_floats(column), each, 0, scale) for each in (total, total / count)):
                warn(f"Column {name!r} sums up the other columns, {advice}")


def warn_of_values(table: pd.DataFrame, numbers: Columns, n_rows: int) -> None:
    """`numbers` are the measurements as they were read from `table`."""
    arrays = {name: _floats(column) for name, column in numbers.items()}
    row = next(iter(numbers.values())).index[-1]
    if summary := _summary_at_the_end(list(arrays.values())):
        warn(
            f"Row position {row} holds the {summary} of the rows above it, like a totals row, yet "
            f"is taken for data. {footer_advice(n_rows - row)}"
        )
    observed = {name: values[np.isfinite(values)] for name, values in arrays.items()}
    codes = {name: code for name, values in observed.items() if (code := _missing_code(values))}
    if codes:
        warn(
            f"Column {listing(map(repr, codes))} holds {listing(set(codes.values()))}, far from "
            "its other values. If that stands for a missing one, read the file with "
            f"na_values={sorted(set(codes.values()))}."
        )
    as_text = [name for name in numbers if is_text(table[name])]
    has_commas = any(tidy(table[name]).str.contains(_DECIMAL_COMMA).any() for name in as_text)
    grouped = [
        name
        for name, values in observed.items()
        if name not in as_text and _lost_thousands(np.abs(values), has_commas)
    ]
    if grouped:
        warn(
            f"The points in column {listing(map(repr, grouped))} were read as decimal points, but "
            "seem to mark thousands. If so, read the file with thousands='.' and decimal=','."
        )


def _floats(column: pd.Series) -> Floats:
    return column.to_numpy(float, na_value=np.nan)


def _summary_at_the_end(columns: list[Floats]) -> str | None:
    """Whether the last values are the "sums" or the "means" of the others."""
    ends = [
        (values[-1], above)
        for values in columns
        if np.isfinite(values[-1]) and values[-1]
        if np.count_nonzero(above := values[:-1][np.isfinite(values[:-1])]) >= _FEWEST_ROWS // 2
    ]
    # Among small whole numbers, one that equals the sum or the mean is no surprise.
    striking = sum(last % 1 != 0 or abs(last) > np.abs(above).max() for last, above in ends)
    if striking and all(np.isclose(last, above.sum(), _ROUNDING, 0) for last, above in ends):
        return "sums"
    central = (abs(last - above.mean()) < _ROUNDING * above.std() for last, above in ends)
    return "means" if striking > 1 and all(central) else None


def _missing_code(values: Floats) -> float | None:
    """A fill value, as the analysis would find it, that is written as such codes are."""
    extremes = (values.min(initial=0), values.max(initial=0))
    if not (codes := [code for code in extremes if _MISSING_CODE.fullmatch(f"{code:.10g}")]):
        return None
    fills = values[fill_values(Packed.of(values[None], np.zeros(len(values), np.int64)))[0]]
    return next((float(code) if code % 1 else int(code) for code in codes if code in fills), None)


def _lost_thousands(sizes: Floats, has_commas: bool) -> bool:
    """Whether 1.012 meant 1012: beside decimal commas, or among whole numbers such as 987."""
    broken, whole = sizes[sizes % 1 != 0], sizes[sizes % 1 == 0]
    if not len(broken) or broken.min() < 1 or sizes.max() >= 1000:
        return False
    among_hundreds = len(sizes) >= _FEWEST_ROWS and broken.max() < 10 and (whole >= 100).sum() > 1
    return (has_commas or bool(among_hundreds)) and np.allclose(broken.round(3), broken, 0, 1e-9)


def warn_of_order(df: pd.DataFrame, locations: Columns, ranks: Ints) -> None:
    """Reasons to doubt the sorting, where it moves rows."""
    steps = np.diff(ranks)
    if (steps >= 0).all():
        return
    name, column = list(locations.items())[-1]
    counts_rows = df.index.equals(pd.RangeIndex(len(df)))
    if not counts_rows and df.index.names[-1] is None and df.iloc[:, -1].isna().all():
        warn(
            f"The last column, {df.columns[-1]!r}, is empty and the index has no name. If the "
            "file's data lines end in a separator, every column has slipped under its neighbour's "
            "name: read it with index_col=False."
        )
    if column.dtype.kind in "iuf" and _spells_dates(column):
        warn(
            f"The rows were sorted by {name!r} as numbers, but {column.iloc[0]} looks like a date "
            "with the year last. Read it as text and convert it with pd.to_datetime(format=...)."
        )
    if column.dtype.kind == "f" and _counts_past_nine(column):
        warn(
            f"The rows were sorted by {name!r} as numbers, but they look like versions, of which "
            f"1.10 is read as 1.1. Read the file with dtype={{{name!r}: str}}."
        )
    if column.dtype.kind == "m" and _starts_again(column, column.diff()[1:][steps < 0]):
        warn(
            f"{name!r} starts again, like a clock past midnight or a stopwatch that was reset, and "
            "sorting mixes up the rounds. Add a column of dates or of rounds to `location`."
        )
    if column.dtype.kind == "M" and column.dt.tz is None:
        back = column.diff()[1:][steps < 0]
        # Clocks go back by an hour in the night, once a year.
        at_night = column[back.index].dt.hour.between(1, 3).all()
        rarely = not column[back.index].dt.year.duplicated().any()
        if at_night and rarely and back.between(-pd.Timedelta("1h"), -pd.Timedelta("30min")).all():
            warn(
                f"{name!r} goes back to {column[back.index[0]]} at row position {back.index[0]}, "
                "as at the end of summer time, so sorting interleaves two hours. Give the times "
                "their zone with .dt.tz_localize(zone, ambiguous='infer')."
            )


def _starts_again(times: pd.Series, steps_back: pd.Series) -> bool:
    half_a_round = np.ptp(times) / 2 if len(times) >= _FEWEST_ROWS else _HALF_A_DAY
    return bool((steps_back < -min(half_a_round, _HALF_A_DAY)).all())


def _counts_past_nine(column: pd.Series) -> bool:
    """Whether every step back is one from 1.9 to 1.1, or from 1.19 to 1.2."""
    back = column.diff() < 0
    steps = zip(column.shift()[back], column[back], strict=True)
    return bool(back.any()) and all(
        re.fullmatch(r"(\d+)\.\d?9 \1\.\d", f"{before} {after}") for before, after in steps
    )


def _spells_dates(column: pd.Series) -> bool:
    """31012024 or 01312024, without its leading zero, or 1.2024 for January."""
    spelled = r"[0-3]?\d[0-3]\d(19|20)\d\d|(1[0-2]|[1-9])\.(19|20)\d{0,2}|(1[0-2]|[1-9])\.2"
    distinct = column.unique()
    return len(distinct) >= _FEWEST_ROWS and all(re.fullmatch(spelled, str(n)) for n in distinct)


def warn_of_long_table(
    others: pd.DataFrame, measured: list[Hashable], locations: Columns, ranks: Ints
) -> None:
    """Several series that were read as one, with their points interleaved."""
    repeats = 1 - (ranks.max() + 1) / len(ranks)
    labels = {
        name: codes
        for name, column in others.items()
        if column.dtype.kind != "f" or (column.dropna() % 1 == 0).all()
        if 0 < (codes := joint_codes([_hashable(column)], sort=False)).max() < len(column) / 2
    }
    choices = [
        [name] for name in sorted(labels, key=lambda name: (name in measured, labels[name].max()))
    ]
    choices.append([name for name in labels if name not in measured])
    for names in filter(None, choices):
        series = joint_codes([labels[name] for name in names])
        values = [name for name in measured if name not in names]
        named = len(names) == 1 and bool(re.fullmatch(_SERIES_NAME, str(names[0])))
        if values and (
            _share_locations(series, ranks)
            if repeats >= MANY_REPEATS
            else (named or is_text(others[names[0]])) and _interleave(series, ranks, named)
        ):
            given = names[0] if len(names) == 1 else names
            warn(
                f"The table looks long: it has a series for each {given!r}, and these are read as "
                f"one, interleaved. Give names_from={given!r} and values_from={values[-1]!r}. If "
                "the column says where a row lies, add it to `location` instead."
            )
            return
    n_runs = np.count_nonzero(np.diff(ranks)) + 1
    is_measure = not is_text(list(locations.values())[-1])
    if is_measure and len(ranks) >= _FEWEST_ROWS and 1 - (ranks.max() + 1) / n_runs >= MANY_REPEATS:
        warn(
            f"{repeats:.0%} of the rows repeat an earlier {listing(map(repr, locations))}, "
            "and sorting interleaves them. If the table is long, give `names_from` and "
            "`values_from`; if it holds several sequences, add their column to `location`."
        )


def _hashable(column: pd.Series) -> pd.Series:
    return column.astype(str) if column.dtype == object else column


def _share_locations(series: Ints, ranks: Ints) -> bool:
    """Whether series and locations form a grid, of which most cells have one row or none."""
    n_cells, n_rows = joint_codes([series, ranks]).max() + 1, len(ranks)
    n_series, n_locations = series.max() + 1, ranks.max() + 1
    told_apart = n_cells > (1 - MANY_REPEATS / 2) * n_rows
    return bool(told_apart and n_locations > 1 and n_series * n_locations < 4 * n_rows)


def _interleave(series: Ints, ranks: Ints, named: bool) -> bool:
    """Whether series with times of their own take turns once they are sorted.

    So do labels such as the strand, but they have no such name and do not come in blocks.
    """
    in_blocks = np.count_nonzero(np.diff(series)) == series.max()
    turns = np.count_nonzero(np.diff(series[np.argsort(ranks, kind="stable")]))
    return bool(
        (named or in_blocks) and turns > max(len(series) / 4, 2 * series.max(), _FEWEST_ROWS)
    )
