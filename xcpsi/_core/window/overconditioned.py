"""Over-conditioning: the part of a line on which every sort order and DP cell stays as observed."""

import math
from typing import NamedTuple

import numpy as np

from xcpsi._core.intervals import Regions
from xcpsi._core.jit import inlined, kernel, subroutine
from xcpsi._core.quadratic import Quadratic, magnitude_polynomial, plus
from xcpsi._core.types import Floats, Ints
from xcpsi._core.window.conditions import require
from xcpsi._core.window.detector import Detector
from xcpsi._core.window.lines import Lines
from xcpsi._core.window.scores import CONSTANT, INSIDE, OVERALL, negated_magnitudes
from xcpsi._core.window.selection import TIE

_ZERO = (0.0, 0.0, 0.0)
_IMPOSSIBLE = (-math.inf, 0.0, 0.0)


class _Scores(NamedTuple):
    """The scores of a whole sequence along one line. A last axis of 3 holds a polynomial in z."""

    observed: Floats  # (M): of every column; only those of the stretch move
    first: int  # the stretch's first column
    n_candidates: Ints  # (moving)
    by_size: Floats  # (moving, D, 3): of the sets of the 1, 2, ... largest components
    best: Floats  # (moving, 3): of the one among those that wins at the observation
    penalty: float
    window: int


def find_regions(
    lines: Lines, detector: Detector, scores: Floats, penalties: Floats, spans: Floats, out: Regions
) -> None:
    """Fill `out` with the region within each span. `scores` (P, M) covers the whole sequences."""
    keys = negated_magnitudes(lines.statistics, detector.statistic)
    order = np.argsort(keys, axis=2, kind="stable")
    _, n_moving, n_components = order.shape
    out.edges[:, 0] = spans
    _intersect_lines(
        lines,
        order,
        detector.statistic.power,
        detector.window,
        detector.n_changepoints or 0,
        scores,
        penalties,
        np.empty((n_moving, n_components, 3)),
        np.empty((n_moving, 3)),
        np.empty((2, scores.shape[1], 3)),
        out,
    )


@kernel
def _intersect_lines(
    lines: Lines,
    order: Ints,
    power: int,
    window: int,
    count: int,
    observed: Floats,
    penalties: Floats,
    by_size: Floats,
    best: Floats,
    rows: Floats,
    out: Regions,
) -> None:
    """`rows` is room for two rows of the dynamic programme, and `count` is 0 with a penalty."""
    n_columns, tests = observed.shape[1], lines.tests
    for test in range(len(out.sizes)):
        shared, edges = tests.stretches[test], out.edges[test]
        scores = _Scores(
            observed[tests.problems[test]],
            tests.starts[test],
            lines.ranking.n_candidates[shared],
            by_size,
            best,
            penalties[tests.changes[test]],
            window,
        )
        size = _keep_orders(lines, test, order[shared], power, scores, edges)
        if count == 0:  # A single row builds on itself, and starts from having no change.
            size = _keep_row(scores, (0, n_columns), rows[0], rows[0], _ZERO, edges, size)
        else:
            below, row = rows[0], rows[1]
            for column in range(n_columns):
                _put(below, column, _ZERO)
            for k in range(count - 1):  # Change k leaves room for those before it and after it.
                columns = k * window, n_columns - (count - 1 - k) * window
                size = _keep_row(scores, columns, below, row, _IMPOSSIBLE, edges, size)
                below, row = row, below
            size = _keep_last_cell(scores, (count - 1) * window, below, edges, size)
        out.sizes[test] = size


@subroutine
def _keep_orders(
    lines: Lines, test: int, order: Ints, power: int, scores: _Scores, edges: Floats
) -> int:
    """Require the order of each moving column's components, and fill in its scores."""
    shared, component = lines.tests.stretches[test], lines.tests.components[test]
    all_move = lines.slopes.shape[2] > 1
    size = 1  # The span alone.
    for column in range(len(order)):
        slopes, sets = lines.slopes[test, column], scores.by_size[column]
        total = previous = _ZERO
        for rank in range(scores.n_candidates[column]):
            i = order[column, rank]
            slope = slopes[i] if all_move else (slopes[0] if i == component else 0.0)
            terms = magnitude_polynomial(lines.statistics[shared, column, i], slope, 0.0, power)
            if rank > 0:
                size = require(edges, size, previous, terms)
            total, previous = plus(total, 1.0, terms), terms
            _put(sets, rank, total)
        if power == 1:  # With the order kept, no sign changes before that of the smallest.
            size = require(edges, size, previous, _ZERO)

        # Weigh each set's sum, now that the total is known.
        weights, best = lines.ranking.weights[lines.ranking.kinds[shared, column]], _IMPOSSIBLE
        for n in range(1, scores.n_candidates[column] + 1):
            terms = plus((weights[CONSTANT, n], 0.0, 0.0), weights[INSIDE, n], _get(sets, n - 1))
            terms = plus(terms, weights[OVERALL, n], total)
            _put(sets, n - 1, terms)
            best = terms if terms[0] > best[0] else best
        _put(scores.best, column, best)
    return size


@subroutine
def _keep_row(
    scores: _Scores,
    columns: tuple[int, int],
    below: Floats,
    row: Floats,
    winner: Quadratic,
    edges: Floats,
    size: int,
) -> int:
    """Fill a row from its first `winner` on. A cell beats the one before, and its column's sets."""
    for column in range(columns[0], columns[1]):
        base, best = _change_at(scores, below, column)
        candidate = plus(base, 1.0, best)
        if candidate[0] > -math.inf:
            if candidate[0] - winner[0] > TIE * abs(best[0]):
                if winner[0] > -math.inf:
                    size = require(edges, size, candidate, winner)
                winner = candidate
            size = _keep_ahead(scores, column, base, winner, edges, size)
        _put(row, column, winner)
    return size


@subroutine
def _keep_last_cell(scores: _Scores, start: int, below: Floats, edges: Floats, size: int) -> int:
    """The last row has a single cell, so only its final winner has to stay ahead."""
    winner = _IMPOSSIBLE
    for column in range(start, len(scores.observed)):
        base, best = _change_at(scores, below, column)
        if base[0] + best[0] - winner[0] > TIE * abs(best[0]):
            winner = plus(base, 1.0, best)
    for column in range(start, len(scores.observed)):
        base, best = _change_at(scores, below, column)
        if base[0] + best[0] > -math.inf:
            size = _keep_ahead(scores, column, base, winner, edges, size)
    return size


@inlined
def _change_at(scores: _Scores, below: Floats, column: int) -> tuple[Quadratic, Quadratic]:
    """The objective that a change builds on, less the penalty, and the change's best score."""
    earlier = _get(below, column - scores.window) if column >= scores.window else _ZERO
    base, place = (earlier[0] - scores.penalty, earlier[1], earlier[2]), column - scores.first
    if 0 <= place < len(scores.best):
        return base, _get(scores.best, place)
    return base, (scores.observed[column], 0.0, 0.0)


@inlined
def _keep_ahead(
    scores: _Scores, column: int, base: Quadratic, winner: Quadratic, edges: Floats, size: int
) -> int:
    """Require that the winner beats a change at the column, with a set of any size."""
    place = column - scores.first
    if not 0 <= place < len(scores.best):
        return require(edges, size, winner, plus(base, 1.0, (scores.observed[column], 0.0, 0.0)))
    for n in range(scores.n_candidates[place]):
        size = require(edges, size, winner, plus(base, 1.0, _get(scores.by_size[place], n)))
    return size


@inlined
def _get(array: Floats, index: int) -> Quadratic:
    return array[index, 0], array[index, 1], array[index, 2]


@inlined
def _put(array: Floats, index: int, terms: Quadratic) -> None:
    array[index, 0], array[index, 1], array[index, 2] = terms
