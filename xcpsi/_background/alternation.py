"""The terms of some series' background, fitted in turn with their steps."""

from typing import NamedTuple

import numpy as np

from xcpsi._background.contest import EXTRA_PENALTY
from xcpsi._background.cuts import (
    MIN_SIZE,
    Segments,
    jumps_of,
    limits_of,
    starts_of,
    white_spreads,
)
from xcpsi._background.regression import Regression, Solution, Term
from xcpsi._background.request import Axis
from xcpsi._background.terms import cycles
from xcpsi._background.terms.trend import best_lines
from xcpsi._core.segments.scaling import default_penalty
from xcpsi._core.types import Bools, Floats

MOST_ROUNDS = 6  # Most fits settle in two.
_FIRST_HARMONICS = 8  # More are offered where the last of them were wanted.
_HIDING = 1.3  # times the noise from point to point
_SWELLING = 6.63  # squared standard errors: the level of 1%


class Fit(NamedTuple):
    """Of R series."""

    frequencies: Floats  # (R, C), with 0 for none
    solution: Solution  # whose terms are the given ones, and then the cycles
    segments: Segments
    is_in_doubt: Bools  # (R, G): see `Lines`
    swells: Bools  # (R): whether its cycles vary in size with its level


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
    regression, solution, segments = fit_with_cycles(
        values, axis, terms, frequencies, has_trend, segments
    )
    is_in_doubt = has_trend
    if trend is not False:
        lines = best_lines(values - solution.of_terms, axis)
        is_forced = np.logical_or(is_sloping, bool(trend))
        has_trend, is_in_doubt = lines.is_clear | is_forced, lines.is_in_doubt & ~is_forced
        line = (lines.slopes * has_trend)[:, axis.groups] * axis.centred
        segments = _segments_of(values - solution.of_terms - line, segments, axis)[0]
        solution, segments = _settled(regression, values, segments, has_trend)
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
    spreads = segments.spreads(rest - solution.line)
    segments = Segments(
        segments.observed, starts_of(rest, spreads, 3 * _penalty(axis), axis.borders)
    )
    residuals = segments.within(rest)
    swelling = segments.within(waves * regression.groups.within(rest - residuals))
    squares = np.square(swelling).sum(axis=1) * spreads**2
    return np.square((swelling * residuals).sum(axis=1)) > _SWELLING * squares


def fit_with_cycles(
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
    for _ in range(MOST_ROUNDS):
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
    units, white = earlier.spreads(rest), white_spreads(rest)
    is_start = starts_of(rest, units, _penalty(axis), axis.borders)
    again = (is_start.sum(axis=1) == len(axis.borders)) & (units > _HIDING * white)
    if again.any():
        is_start[again] = starts_of(rest[again], white[again], _penalty(axis), axis.borders)
    segments = Segments(earlier.observed, is_start)
    residuals = segments.within(rest)
    limits = limits_of(np.where(segments.observed, residuals, np.nan))
    return segments, residuals - residuals.clip(-limits, limits), limits


def _penalty(axis: Axis) -> float:
    return default_penalty(int(axis.lengths.max()), MIN_SIZE) + EXTRA_PENALTY
