"""Over-conditioning: the part of a line on which every sort order and DP cell stays as observed."""

import math

import numpy as np

from xcpsi._core.jit import kernel, subroutine
from xcpsi._core.quadratic import Quadratic, magnitude_polynomial, plus, roots
from xcpsi._core.types import Floats, Ints
from xcpsi._core.window.detector import Detector
from xcpsi._core.window.lines import Lines, Regions
from xcpsi._core.window.scores import negated_magnitudes
from xcpsi._core.window.selection import TIE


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
        np.empty((n_moving, n_components + 1, 3)),
        np.empty((2, scores.shape[1], 3)),
        out,
    )


@subroutine
def _exclude(edges: Floats, size: int, low: float, high: float) -> int:
    """Take the open interval out of the region. A full list stays full."""
    piece = 0
    while piece < size < len(edges):
        start, end = edges[piece, 0], edges[piece, 1]
        if start <= low and high <= end:
            for later in range(size, piece, -1):
                edges[later, 0], edges[later, 1] = edges[later - 1, 0], edges[later - 1, 1]
            edges[piece, 1], edges[piece + 1, 0] = low, high
            return size + 1
        if low < start and end < high:
            size -= 1
            for later in range(piece, size):
                edges[later, 0], edges[later, 1] = edges[later + 1, 0], edges[later + 1, 1]
            continue
        if start <= low < end:
            edges[piece, 1] = low
        elif start < high <= end:
            edges[piece, 0] = high
        piece += 1
    return size


@subroutine
def _difference(a: float, b: float) -> float:
    """``a - b``, or zero if that is only rounding error."""
    return a - b if abs(a - b) > 1e-13 * (abs(a) + abs(b)) else 0.0


@subroutine
def _require(edges: Floats, size: int, winner: Quadratic, loser: Quadratic) -> int:
    """Keep the part of the region on which the winner stays ahead."""
    c1, c2 = _difference(winner[1], loser[1]), _difference(winner[2], loser[2])
    if size == 0 or (c1 == 0 and c2 == 0):
        return size
    c0 = winner[0] - loser[0] if winner[0] > loser[0] else 0.0
    reach = -edges[0, 0] if -edges[0, 0] > edges[size - 1, 1] else edges[size - 1, 1]
    if c0 > reach * (abs(c1) + reach * abs(c2)):
        return size
    low, high = roots(c0, c1, c2)
    if math.isnan(low):  # At most a double root, which then is the observation.
        if c2 >= 0:
            return size
        low = high = 0.0
    if c2 >= 0:
        return _exclude(edges, size, low, high)
    return _exclude(edges, _exclude(edges, size, -math.inf, low), high, math.inf)


@subroutine
def _get(array: Floats, index: int) -> Quadratic:
    return array[index, 0], array[index, 1], array[index, 2]


@subroutine
def _put(array: Floats, index: int, terms: Quadratic) -> None:
    array[index, 0], array[index, 1], array[index, 2] = terms


@subroutine
def _keep_order(
    lines: Lines, test: int, order: Ints, power: int, sets: Floats, edges: Floats
) -> int:
    """Require each column's order. Fill `sets` with its score by size, and the best at size 0."""
    shared, component = lines.tests.stretches[test], lines.tests.components[test]
    all_move = lines.slopes.shape[2] > 1
    zero = (0.0, 0.0, 0.0)
    size = int(len(edges) > 0)
    for column in range(len(order)):
        n_candidates = lines.ranking.n_candidates[shared, column]
        top = previous = zero
        for rank in range(n_candidates):
            i = order[column, rank]
            slope = lines.slopes[test, column, i * all_move] if all_move or i == component else 0.0
            terms = magnitude_polynomial(lines.statistics[shared, column, i], slope, 0.0, power)
            if rank > 0:
                size = _require(edges, size, previous, terms)
            top, previous = plus(top, 1.0, terms), terms
            _put(sets[column], rank + 1, top)
        if power == 1:  # With the order kept, no sign changes before that of the smallest.
            size = _require(edges, size, previous, zero)

        weights = lines.ranking.weights[lines.ranking.kinds[shared, column]]
        best = (-math.inf, 0.0, 0.0)
        for n in range(1, n_candidates + 1):
            terms = plus((weights[2, n], 0.0, 0.0), weights[0, n], _get(sets[column], n))
            terms = plus(terms, weights[1, n], top)
            _put(sets[column], n, terms)
            best = terms if terms[0] > best[0] else best
        sets[column, 0, 0], sets[column, 0, 1], sets[column, 0, 2] = best
    return size


@kernel
def _intersect_lines(
    lines: Lines,
    order: Ints,
    power: int,
    window: int,
    count: int,
    scores: Floats,
    penalties: Floats,
    sets: Floats,
    rows: Floats,
    out: Regions,
) -> None:
    n_columns, tests = scores.shape[1], lines.tests
    for test in range(len(out.sizes)):
        shared, first, edges = tests.stretches[test], tests.starts[test], out.edges[test]
        observed, penalty = scores[tests.problems[test]], penalties[tests.changes[test]]
        size = _keep_order(lines, test, order[shared], power, sets, edges)

        # A cell's winner beats the cell before it and every set of the one column that is new.
        # The last row has a single cell: one pass finds its winner, and a second imposes it.
        winner = (0.0, 0.0, 0.0)
        for row in range(count + 1):
            k = row - 1 if 0 < row == count else row
            finds, imposes = row < count or count == 0, row != count - 1
            current, below = rows[k % 2], rows[(k + (count > 0)) % 2]
            if finds:
                winner = (-math.inf if count else 0.0, 0.0, 0.0)
            for column in range(k * window, n_columns - (count - 1 - k) * window * (count > 0)):
                base = (0.0, 0.0, 0.0)
                if column >= window and (k > 0 or count == 0):
                    base = _get(below, column - window)
                base = (base[0] - penalty, base[1], base[2])
                moving = first <= column < first + len(sets)
                best = (observed[column], 0.0, 0.0)
                if moving:
                    best = _get(sets[column - first], 0 * row)
                candidate = plus(base, 1.0, best)
                if candidate[0] > -math.inf:
                    if finds and candidate[0] - winner[0] > TIE * abs(best[0]):
                        if imposes and winner[0] > -math.inf:
                            size = _require(edges, size, candidate, winner)
                        winner = candidate
                    if imposes and not moving:
                        size = _require(edges, size, winner, candidate)
                    elif imposes:
                        for n in range(1, lines.ranking.n_candidates[shared, column - first] + 1):
                            loser = plus(base, 1.0, _get(sets[column - first], n))
                            size = _require(edges, size, winner, loser)
                _put(current, column, winner)
        out.sizes[test] = size
