"""The frequencies of each series' cycles: the named ones, the usual ones, and any other peak."""

import numpy as np

from xcpsi._background.alternation import MOST_ROUNDS, fit_with_cycles
from xcpsi._background.cuts import white_spreads
from xcpsi._background.periodogram import Periodogram
from xcpsi._background.regression import Term
from xcpsi._background.request import Axis, Request
from xcpsi._background.terms import cycles
from xcpsi._core.types import Bools, Floats, Ints

_MOST_SEARCHES = 3  # for periods that were not named
_FEW = 8  # cycles in a record, or steps
_WANDERING = 4.0  # times the noise from point to point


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
    for _ in range(MOST_ROUNDS):
        regression, solution, segments = fit_with_cycles(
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
    is_tidy &= segments.spreads(rest - solution.line) <= _WANDERING * white_spreads(rest)
    return rest, frequencies, is_tidy
