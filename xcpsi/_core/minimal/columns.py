"""The columns' scores at a point of a line, with the tested component in the set and without it.

A point is a pair ``(z0, z1)`` at which each squared statistic reads ``y(z0) y(z1)``. For z0 = z1
that is the line itself; otherwise it is the apex of the triangle around the arc ``(z², z)``.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpsi._core.jit import reduction, subroutine
from xcpsi._core.minimal.sorting_network import LANES, comparators, sort_lanes
from xcpsi._core.quadratic import Quadratic, magnitude_polynomial, plus
from xcpsi._core.types import Floats, Ints


class Line(NamedTuple):
    """One test's line."""

    statistics: Floats  # (M, D)
    slopes: Floats  # (M, D or 1)
    weights: Floats  # (kinds, 3, D + 1)
    kinds: Ints  # (M)
    component: int
    power: int


class Others(NamedTuple):
    """The components other than the tested one, in order of magnitude at the current point."""

    counts: Ints  # (M)
    tops: Floats  # (M, D + 1): the sums of the 0, 1, 2, ... largest magnitudes
    ranked: Floats  # (M, D): the magnitudes; kept only if they move
    lanes: Floats  # (D, LANES)
    pairs: Ints


def allocate_others(n_columns: int, n_components: int, all_move: bool) -> Others:
    return Others(
        np.empty(n_columns, np.int64),
        np.zeros((n_columns, n_components + 1)),
        np.empty((n_columns if all_move else 0, n_components)),
        np.zeros((n_components, LANES)),
        comparators(n_components if all_move else 1),
    )


@subroutine
def _magnitude(value: float, slope: float, z0: float, z1: float, power: int) -> float:
    at_z0 = value + slope * z0
    return at_z0 * (value + slope * z1) if power == 2 else abs(at_z0)


@subroutine
def own_entry(line: Line, column: int) -> tuple[float, float]:
    """The tested component's statistic and slope. The statistic is NaN if it is no candidate."""
    slope = line.slopes[column, line.component if line.slopes.shape[1] > 1 else 0]
    return line.statistics[column, line.component], slope


@subroutine
def observe_others(line: Line, others: Others, tops: Floats, n_candidates: Ints) -> None:
    """Take the tested component out of the observed sums `tops`, which all tests share."""
    for column in range(len(n_candidates)):
        value = line.statistics[column, line.component]
        absent = math.isnan(value)
        own = 0.0 if absent else _magnitude(value, 0.0, 0.0, 0.0, line.power)
        count = others.counts[column] = n_candidates[column] - (not absent)
        same, longer = tops[column], tops[column, 0 if absent else 1 :]
        out = others.tops[column]
        for size in range(count + 1):
            out[size] = same[size] if same[size] < longer[size] - own else longer[size] - own


@subroutine
def move_others(line: Line, others: Others, active: Ints, z0: float, z1: float) -> None:
    lanes = others.lanes
    for first in range(0, len(active), LANES):
        columns = active[first : first + LANES]
        for lane in range(len(columns)):
            values, slopes = line.statistics[columns[lane]], line.slopes[columns[lane]]
            for i in range(len(values)):
                magnitude = _magnitude(values[i], slopes[i], z0, z1, line.power)
                lanes[i, lane] = -math.inf if math.isnan(magnitude) else magnitude
            lanes[line.component, lane] = -math.inf
        sort_lanes(lanes, others.pairs)
        for lane in range(len(columns)):
            tops, ranked = others.tops[columns[lane]], others.ranked[columns[lane]]
            top = 0.0
            for i in range(others.counts[columns[lane]]):
                ranked[i] = lanes[i, lane]
                top += lanes[i, lane]
                tops[i + 1] = top


@reduction
def _best_score(tops: Floats, weights: Floats, shift: int, own: float, total: float) -> float:
    inside, overall, constant = weights[0, shift:], weights[1, shift:], weights[2, shift:]
    best = -math.inf
    for n in range(len(tops)):
        best = max(best, inside[n] * (tops[n] + own) + overall[n] * total + constant[n])
    return best


@subroutine
def score(line: Line, others: Others, column: int, member: int, z0: float, z1: float) -> float:
    """The best score among the sets that have the tested component (`member` 1) or lack it (0)."""
    value, slope = own_entry(line, column)
    if member and math.isnan(value):
        return -math.inf
    own = 0.0 if math.isnan(value) else _magnitude(value, slope, z0, z1, line.power)
    tops = others.tops[column, : others.counts[column] + 1]
    total = tops[len(tops) - 1] + own
    return _best_score(tops, line.weights[line.kinds[column]], member, member * own, total)


@subroutine
def polynomial(
    line: Line, others: Others, column: int, member: int, z0: float, z1: float
) -> Quadratic:
    """The score along the whole line of the set that attains `score`."""
    value, slope = own_entry(line, column)
    if math.isnan(value):
        value = slope = 0.0
    own = _magnitude(value, slope, z0, z1, line.power)
    count, tops, weights = (
        others.counts[column],
        others.tops[column],
        line.weights[line.kinds[column]],
    )
    best, size = -math.inf, member
    for n in range(member, count + member + 1):
        top = tops[n - member] + member * own
        candidate = weights[0, n] * top + weights[1, n] * (tops[count] + own) + weights[2, n]
        if candidate > best:
            best, size = candidate, n

    inside, overall, n_taken = weights[0, size], weights[1, size], size - member
    own_terms = magnitude_polynomial(value, slope, z0, line.power)
    terms = plus((weights[2, size], 0.0, 0.0), member * inside + overall, own_terms)
    if line.slopes.shape[1] == 1:
        return terms[0] + inside * tops[n_taken] + overall * tops[count], terms[1], terms[2]

    ranked = others.ranked[column]
    least = ranked[n_taken - 1] if n_taken else math.inf
    n_least = 0
    while n_least < n_taken and ranked[n_taken - 1 - n_least] == least:
        n_least += 1
    for i in range(line.statistics.shape[1]):
        value, slope = line.statistics[column, i], line.slopes[column, i]
        if i != line.component and not math.isnan(value):
            magnitude = _magnitude(value, slope, z0, z1, line.power)
            taken = magnitude > least or (magnitude == least and n_least > 0)
            n_least -= magnitude == least
            term = magnitude_polynomial(value, slope, z0, line.power)
            terms = plus(terms, taken * inside + overall, term)
    return terms


@subroutine
def concavity(line: Line, active: Ints, window: int, z0: float, z1: float) -> float:
    """A bound on how far two objectives together depart from convexity on ``[z0, z1]``.

    A statistic outside the set has a negative weight, so its zero crossing is a concave kink. The
    kink lifts an objective above its chord by at most half of weight x slope x width, and takes a
    solution below its own polynomial by at most twice that product.
    """
    total = in_block = 0.0
    block = -1
    for column in active:
        if column // window != block:  # A solution has at most one change in L columns.
            total, in_block, block = total + in_block, 0.0, column // window
        slopes, crossing = line.slopes[column], 0.0
        for i in range(len(slopes)):
            value = line.statistics[column, i if len(slopes) > 1 else line.component]
            if (value + slopes[i] * z0) * (value + slopes[i] * z1) <= 0:
                crossing += abs(slopes[i])
        # The overall weight of the empty set bounds those of all sizes.
        kink = -line.weights[line.kinds[column], 1, 0] * crossing
        in_block = kink if kink > in_block else in_block
    return 2.5 * (z1 - z0) * (total + in_block)
