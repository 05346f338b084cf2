"""The background of some series: its terms are chosen, and fitted in turn with the steps."""

from typing import NamedTuple

import numpy as np

from xcpsi._background.contest import EXTRA_PENALTY
from xcpsi._background.cuts import (
    LEAST_SPREAD,
    MIN_SIZE,
    Segments,
    jumps_of,
    limits_of,
    starts_of,
    white_spreads,
)
from xcpsi._background.periods import Periodogram
from xcpsi._background.regression import Regression, Solution, Term
from xcpsi._background.request import Axis, Request
from xcpsi._background.terms import cycles
from xcpsi._background.terms.trend import best_lines
from xcpsi._core.segments.scaling import default_penalty
from xcpsi._core.types import Bools, Floats, Ints

_MOST_ROUNDS = 6  # Most fits settle in two.
_FEW = 8
_MOST_SEARCHES = 3  # for periods that were not named
_FIRST_HARMONICS = 8  # More are offered where the last of them were wanted.
_MOST_CORRELATION = 0.9
_HIDING, _WANDERING = 1.3, 4.0  # times the noise from point to point
_SHOWN, _SWELLING = 3.84, 6.63  # squared standard errors: the levels of 5% and 1%


class Fit(NamedTuple):
    """Of R series."""

    frequencies: Floats  # (R, C), with 0 for none
    solution: Solution  # whose terms are the given ones, and then the cycles
    segments: Segments
    is_in_doubt: Bools  # (R, G): see `Lines`
    swells: Bools  # (R): whether its cycles vary in size with its level


def find_frequencies(values: Floats, axis: Axis, request: Request, terms: list[Term]) -> Floats:
    """(R, C). Each search is made in what the terms so far have left."""
    found = np.tile(1 / np.array(request.periods), (len(values), 1))
    if request.usual_periods is None:
        return found
    rest = _left_by(values, axis, terms, found, False)[0] if terms else values
    periodogram, rows = Periodogram(rest, axis), np.arange(len(values))
    for period in sorted(request.usual_periods):
        if (is_clear := periodogram.has_period(period)).any():
            found = np.column_stack([found, is_clear / period])
            periodogram = Periodogram(_left_by(values, axis, terms, found, False)[0], axis)
    n_named = found.shape[1]
    for _ in range(_MOST_SEARCHES):
        clear = periodogram.clear_frequencies()
        rows, clear = rows[clear > 0], clear[clear > 0]
        if not len(rows):
            break
        found = np.pad(found, [(0, 0), (0, 1)])
        found[rows, -1] = clear
        is_free = np.arange(found.shape[1]) >= n_named
        rest, tuned, is_tidy = _left_by(values[rows], axis, _of(terms, rows), found[rows], is_free)
        # A few cycles that leave a curve behind are one curve fitted to another.
        stays = (clear * axis.span > _FEW) | is_tidy
        found[rows, -1] = 0.0
        found[rows[stays]], rows = tuned[stays], rows[stays]
        if not len(rows):
            break
        periodogram = Periodogram(rest[stays], axis)
    return found


def _of(terms: list[Term], rows: Ints) -> list[Term]:
    return [term._replace(columns=term.columns[:, rows]) for term in terms]


def _left_by(
    values: Floats, axis: Axis, terms: list[Term], frequencies: Floats, is_free: Bools | bool
) -> tuple[Floats, Floats, Bools]:
    """The values less the terms and cycles, and the frequencies with the free ones tuned.

    Also whether what is left is a few steps, in noise that does not wander.
    """
    has_trend, frequencies = np.ones((len(values), len(axis.borders)), bool), frequencies.copy()
    for _ in range(_MOST_ROUNDS):
        regression, solution, segments = _with_cycles(
            values, axis, terms, frequencies, has_trend, None
        )
        residuals, is_tuned = segments.within(values - solution.of_terms - solution.line), True
        variances = np.square(residuals).mean(axis=1)
        for slot in np.flatnonzero(is_free):
            term = len(terms) + slot
            columns, weights = regression.terms[term].columns, solution.weights[term]
            change = cycles.detuning(axis.times, columns, weights)
            mimicked = regression.solve(change, segments, has_trend)
            change = segments.within(change - mimicked.of_terms - mimicked.line)
            squares = np.maximum(np.square(change).sum(axis=1), 1e-300)
            shifts = (change * residuals).sum(axis=1) / squares
            is_off = shifts**2 * squares > variances
            frequencies[:, slot] += is_off * shifts.clip(-0.25 / axis.span, 0.25 / axis.span)
            is_tuned &= not is_off.any()
        if is_tuned:
            break
    rest = values - solution.of_terms
    is_tidy = np.bincount(segments.rows) <= (_FEW + 1) * len(axis.borders)
    is_tidy &= _spreads(rest - solution.line, segments) <= _WANDERING * white_spreads(rest)
    return rest, frequencies, is_tidy


def fit_background(
    values: Floats,
    axis: Axis,
    trend: bool | None,
    terms: list[Term],
    frequencies: Floats,
    segments: Segments | None = None,
    is_sloping: Bools | bool = False,
) -> Fit:
    """`values` (R, n) lie within 1. The fit begins with the `segments`, or with the jumps.

    What `is_sloping` (R, G) gets a line even where none is clear, unless `trend` is False.
    """
    has_trend = np.full((len(values), len(axis.borders)), trend is not False)
    regression, solution, segments = _with_cycles(
        values, axis, terms, frequencies, has_trend, segments
    )
    is_in_doubt = has_trend
    if trend is not False:
        lines = best_lines(values - solution.of_terms, axis)
        is_free = ~(has_trend & (is_sloping | bool(trend)))
        has_trend, is_in_doubt = lines.is_clear | ~is_free, lines.is_in_doubt & is_free
        line = (lines.slopes * has_trend)[:, axis.groups] * axis.centred
        segments = _segments_of(values - solution.of_terms - line, segments, axis)[0]
        solution, segments = _settled(regression, values, segments, has_trend)
        # Bins that straddle large steps can lean on a line which the points themselves do not show.
        variances = _spreads(values - solution.of_terms - solution.line, segments)[:, None] ** 2
        is_idle = is_free & has_trend & (solution.slopes**2 < _SHOWN * variances * solution.tilts)
        if is_idle.any():
            solution, segments = _settled(regression, values, segments, has_trend & ~is_idle)
    swells = _swells(values, regression, solution, segments, len(terms))
    return Fit(frequencies, solution, segments, is_in_doubt, swells)


def _swells(
    values: Floats, regression: Regression, solution: Solution, segments: Segments, first: int
) -> Bools:
    """(R): whether the cycles, which are the terms from `first` on, vary in size with the level."""
    if len(regression.terms) == first:
        return np.zeros(len(values), bool)
    weights = np.concatenate(solution.weights[first:], axis=1)
    waves = (weights[:, None] @ regression.by_row[:, regression.ends[first] :])[:, 0]
    # Weak cuts, or a line between them, may be of the very misfit that is sought.
    rest, axis = values - solution.of_terms, regression.axis
    spreads = _spreads(rest - solution.line, segments)
    segments = Segments(
        segments.observed, starts_of(rest, spreads, 3 * _penalty(axis), axis.borders)
    )
    residuals = segments.within(rest)
    swelling = segments.within(waves * regression.groups.within(rest - residuals))
    squares = np.square(swelling).sum(axis=1) * spreads**2
    return np.square((swelling * residuals).sum(axis=1)) > _SWELLING * squares


def _with_cycles(
    values: Floats,
    axis: Axis,
    terms: list[Term],
    frequencies: Floats,
    has_trend: Bools,
    segments: Segments | None,
) -> tuple[Regression, Solution, Segments]:
    observed, most = ~np.isnan(values), cycles.most_harmonics(axis, frequencies.T)
    offered = np.minimum(most, _FIRST_HARMONICS)
    if segments is None:
        jumps = np.pad(jumps_of(values) != 0, [(0, 0), (1, 0)])
        segments = Segments(observed, Segments.of_groups(observed, axis.borders).is_start | jumps)
    while True:
        waves = [
            Term(
                cycles.columns_beside(axis.times, frequencies, slot, max(own.max(), 1)), 2 * own, 2
            )
            for slot, own in enumerate(offered)
        ]
        regression = Regression([*terms, *waves], observed, axis)
        solution, found = _settled(regression, values, segments, has_trend)
        used = np.array([np.count_nonzero(each, axis=1) for each in solution.weights[len(terms) :]])
        wants_more = (used.reshape(most.shape) > 1.5 * offered) & (offered < most)
        if not wants_more.any():
            return regression, solution, found
        offered = np.where(wants_more, np.minimum(most, 3 * offered), offered)


def _settled(
    regression: Regression, values: Floats, segments: Segments, has_trend: Bools
) -> tuple[Solution, Segments]:
    """A series that has settled is left alone, so its company in a block changes nothing."""
    tamed, rows = values.copy(), np.arange(len(values))
    solution = regression.solve(tamed, segments, has_trend)
    for _ in range(_MOST_ROUNDS):
        earlier = Segments(segments.observed[rows], segments.is_start[rows])
        rest = (values - solution.of_terms - solution.line)[rows]
        found, excess, limits = _segments_of(rest, earlier, regression.axis)
        shifts = np.cumsum(found.is_start.astype(np.int8) - earlier.is_start, axis=1)
        has_moved = np.count_nonzero(shifts, axis=1) > MIN_SIZE * np.bincount(found.rows)
        has_moved |= (np.abs(values[rows] - excess - tamed[rows]) > limits).any(axis=1)
        if not len(rows := rows[has_moved]):
            break
        is_start, tamed[rows] = segments.is_start.copy(), values[rows] - excess[has_moved]
        is_start[rows] = found.is_start[has_moved]
        segments = Segments(segments.observed, is_start)
        solution = regression.solve(tamed, segments, has_trend)
    return solution, segments


def _segments_of(rest: Floats, earlier: Segments, axis: Axis) -> tuple[Segments, Floats, Floats]:
    """The best segments, how far their outliers lie beyond what noise reaches, and that limit.

    The noise is that within the `earlier` segments, so the large steps come first, and a misfit is
    mended before it is cut to pieces. Many steps can hide each other so, and get a second search.
    """
    units, white = _spreads(rest, earlier), white_spreads(rest)
    is_start = starts_of(rest, units, _penalty(axis), axis.borders)
    again = (is_start.sum(axis=1) == len(axis.borders)) & (units > _HIDING * white)
    if again.any():
        is_start[again] = starts_of(rest[again], white[again], _penalty(axis), axis.borders)
    segments = Segments(earlier.observed, is_start)
    residuals = segments.within(rest)
    limits = limits_of(np.where(segments.observed, residuals, np.nan))
    return segments, residuals - residuals.clip(-limits, limits), limits


def _spreads(rest: Floats, segments: Segments) -> Floats:
    """(R): those of white noise whose means vary as that of the noise within the segments do."""
    residuals = segments.within(rest)
    squares = np.maximum(np.einsum("rn,rn->r", residuals, residuals), LEAST_SPREAD**2)
    rho = np.einsum("rn,rn->r", residuals[:, 1:], residuals[:, :-1]) / squares
    rho, counts = rho.clip(0, _MOST_CORRELATION), np.bincount(segments.rows, segments.counts - 1)
    return np.sqrt(squares / counts.clip(1) * (1 + rho) / (1 - rho))


def _penalty(axis: Axis) -> float:
    return default_penalty(int(axis.lengths.max()), MIN_SIZE) + EXTRA_PENALTY
