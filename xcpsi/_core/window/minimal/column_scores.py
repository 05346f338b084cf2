"""The columns' scores at a point of a line, with the tested component in the set and without it.

A point is a pair ``(z0, z1)`` at which each squared statistic reads ``y(z0) y(z1)``. For z0 = z1
that is the line itself; otherwise it is the apex of the triangle around the arc ``(z², z)``.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpsi._core import simd
from xcpsi._core.jit import inlined, subroutine
from xcpsi._core.quadratic import Quadratic, magnitude_polynomial, plus
from xcpsi._core.simd import LANES
from xcpsi._core.types import Floats, Ints
from xcpsi._core.window.minimal.sorting_network import comparators, sort_lanes
from xcpsi._core.window.scores import CONSTANT, INSIDE, OVERALL


class Line(NamedTuple):
    """One test's line."""

    statistics: Floats  # (M, D)
    slopes: Floats  # (M, D or 1)
    weights: Floats  # (kinds, 3, padded D + 1); this and the next two are as in `Ranking`
    overall_bounds: Floats  # (kinds)
    kinds: Ints  # (M)
    component: int
    power: int


class Others(NamedTuple):
    """The components other than the tested one, in order of magnitude at the current point."""

    counts: Ints  # (M): how many of them are candidates
    tops: Floats  # (M, padded D + 1): the sums of the 0, 1, ... largest magnitudes, then NaN
    fixed: Floats  # (M): the best score without the tested component; NaN if it moves
    harmless: Floats  # (M): a magnitude up to which the component is known not to beat `fixed`
    observed: Floats  # like `tops`, but of all components at the observation
    ranked: Floats  # (M, D): the magnitudes; kept only if they move
    lanes: Floats  # (D, LANES): room to sort the magnitudes of several columns at once
    pairs: Ints  # the comparisons of that sort


def allocate_others(n_columns: int, n_components: int, all_move: bool) -> Others:
    return Others(
        np.empty(n_columns, np.int64),
        simd.aligned((n_columns, simd.padded(n_components + 1)), np.nan),
        np.empty(n_columns),
        np.empty(n_columns),
        simd.aligned((n_columns, simd.padded(n_components + 1)), np.nan),
        np.empty((n_columns if all_move else 0, n_components)),
        simd.aligned((n_components, LANES), 0.0),
        comparators(n_components if all_move else 1),
    )


@inlined
def _magnitude(value: float, slope: float, z0: float, z1: float, power: int) -> float:
    at_z0 = value + slope * z0
    return at_z0 * (value + slope * z1) if power == 2 else abs(at_z0)


@inlined
def _own_entry(line: Line, column: int) -> tuple[float, float]:
    """The tested component's statistic and slope. The statistic is NaN if it is no candidate."""
    slope = line.slopes[column, line.component if line.slopes.shape[1] > 1 else 0]
    return line.statistics[column, line.component], slope


@inlined
def _best_score(line: Line, others: Others, column: int, member: int, own: float) -> float:
    """Of the sets that lack (`member` 0) or have (1) the tested component, of magnitude `own`."""
    count, tops, kind = others.counts[column], others.tops[column], line.kinds[column]
    weights, weighs_total = line.weights[kind], line.overall_bounds[kind] > 0
    joined, total = simd.broadcast(member * own), simd.broadcast(tops[count] + own)
    best = simd.broadcast(-math.inf)
    for n_taken in range(0, count + 1, LANES):  # The NaN padding keeps the spare lanes out.
        size, top = n_taken + member, simd.add(simd.load(tops, n_taken), joined)
        rest = simd.load(weights[CONSTANT], size)
        if weighs_total:
            rest = simd.add(simd.multiply(simd.load(weights[OVERALL], size), total), rest)
        inside = simd.multiply(simd.load(weights[INSIDE], size), top)
        best = simd.larger(best, simd.add(inside, rest))
    return simd.largest(best)


@subroutine
def observe_stretch(others: Others, negated: Floats) -> float:
    """Sum up a stretch's ranking for all of its tests, and return the largest magnitude."""
    largest = 0.0
    for column in range(len(negated)):
        others.observed[column, 0] = top = 0.0
        for i in range(negated.shape[1]):
            top -= negated[column, i]
            others.observed[column, i + 1] = top
        largest = -negated[column, 0] if -negated[column, 0] > largest else largest
    return largest


@subroutine
def observe_others(line: Line, others: Others, n_candidates: Ints) -> None:
    """Take the tested component out of the observed sums."""
    tops = others.observed
    for column in range(len(n_candidates)):
        value = line.statistics[column, line.component]
        present = int(not math.isnan(value))
        own = _magnitude(value, 0.0, 0.0, 0.0, line.power) if present else 0.0
        others.counts[column] = n_candidates[column] - present
        # The n largest of the others are the n largest of all, or else the n + 1 largest less the
        # tested one. The smaller sum is the right one.
        for n in range(0, n_candidates[column] + 1, LANES):
            shortened = simd.add(simd.load(tops[column], n + present), simd.broadcast(-own))
            simd.store(others.tops[column], n, simd.smaller(shortened, simd.load(tops[column], n)))
        moves = line.slopes.shape[1] > 1 or line.overall_bounds[line.kinds[column]] > 0
        others.fixed[column] = math.nan if moves else _best_score(line, others, column, 0, own)
        others.harmless[column] = -math.inf


@subroutine
def move_others(line: Line, others: Others, active: Ints, z0: float, z1: float) -> None:
    """Rank the others afresh at a point, for a line along which they move too."""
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


@inlined
def scores(
    line: Line, others: Others, column: int, both: bool, z0: float, z1: float
) -> tuple[float, float]:
    """The best score among the sets that lack the tested component, and among those that have it.

    Unless `both` are asked for, the second may be given as -inf where it is the smaller.
    """
    value, slope = _own_entry(line, column)
    absent = math.isnan(value)
    own = 0.0 if absent else _magnitude(value, slope, z0, z1, line.power)
    lacking = others.fixed[column]
    if math.isnan(lacking):
        lacking = _best_score(line, others, column, 0, own)
    if absent or (own <= others.harmless[column] and not both):
        return lacking, -math.inf
    having = _best_score(line, others, column, 1, own)
    if having < others.fixed[column]:
        others.harmless[column] = own
    return lacking, having


@inlined
def polynomial(
    line: Line, others: Others, column: int, member: int, best: float, z0: float, z1: float
) -> Quadratic:
    """The score along the whole line of the set that scores `best` at the point."""
    if not member and not math.isnan(others.fixed[column]):
        return best, 0.0, 0.0
    value, slope = _own_entry(line, column)
    if math.isnan(value):
        value = slope = 0.0
    own = _magnitude(value, slope, z0, z1, line.power)
    count, tops = others.counts[column], others.tops[column]
    weights = line.weights[line.kinds[column]]
    size = member
    while size < count + member:  # The arithmetic of `_best_score`, so that `best` recurs exactly.
        rest = weights[OVERALL, size] * (tops[count] + own) + weights[CONSTANT, size]
        if weights[INSIDE, size] * (tops[size - member] + member * own) + rest >= best:
            break
        size += 1

    inside, overall, n_taken = weights[INSIDE, size], weights[OVERALL, size], size - member
    own_terms = magnitude_polynomial(value, slope, z0, line.power)
    terms = plus((weights[CONSTANT, size], 0.0, 0.0), member * inside + overall, own_terms)
    if line.slopes.shape[1] == 1:
        return terms[0] + inside * tops[n_taken] + overall * tops[count], terms[1], terms[2]

    # The set holds the others above its least magnitude, and the first `n_least` that equal it.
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
    kink lifts an objective above its interpolant by less than weight x slope x width, and takes a
    solution below its own polynomial by at most twice that product: three times it in all.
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
        kink = line.overall_bounds[line.kinds[column]] * crossing
        in_block = kink if kink > in_block else in_block
    return 3 * (z1 - z0) * (total + in_block)
