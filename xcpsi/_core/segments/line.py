"""One test's segmentation problem, with the rest of its series reduced to a few knots.

The line moves a stretch of points. Whatever it does to them, the last change before the stretch is
one of the knots that the forward sweep had not pruned on arriving there, and likewise backwards.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpsi._core.jit import inlined, subroutine
from xcpsi._core.segments.contrasts import Contrasts
from xcpsi._core.segments.partition import Pass, Series
from xcpsi._core.segments.segmenter import Sides
from xcpsi._core.segments.sweep import Knots
from xcpsi._core.types import Floats, Ints


class Side(NamedTuple):
    """A sweep of R series, from their starts or from their ends."""

    best: Floats
    last_used: Ints
    latest_use: Ints  # the running maximum of `last_used`


class Tests(NamedTuple):
    """T changes in R series, with all that their lines are made of."""

    series: Series
    forward: Side
    backward: Side
    units: Floats  # (R): see `series_of`
    min_size: int
    rows: Ints  # (T)
    knots: Ints  # (T)
    sides: Sides
    contrasts: Contrasts


class Line(NamedTuple):
    """At z standard errors from the observation, the sums are ``knots.sums + z slopes``."""

    knots: Knots
    slopes: Floats
    before: Floats  # the best objective up to a knot before the stretch; -inf at the others
    after: Floats  # the best objective beyond a knot after the stretch; -inf at the others


def side_of(swept: Pass) -> Side:
    return Side(*swept, np.maximum.accumulate(swept.last_used, axis=1))


def allocate_line(n_knots: int) -> Line:
    return Line(
        Knots(np.empty(n_knots, np.int64), *np.empty((3, n_knots))), *np.empty((3, n_knots))
    )


@subroutine
def _earliest_in_use(side: Side, row: int, knot: int) -> int:
    """No knot before this one was still in the running after the given one."""
    low, high = 0, knot
    while low < high:
        middle = (low + high) // 2
        if side.latest_use[row, middle] > knot:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def part_of(knots: Knots, start: int, stop: int) -> Knots:
    return Knots(
        knots.positions[start:stop],
        knots.weights[start:stop],
        knots.sums[start:stop],
        knots.penalties[start:stop],
    )


@subroutine
def _lower_to_zero(objectives: Floats) -> None:
    top = -math.inf
    for objective in objectives:
        top = max(top, objective)
    for index in range(len(objectives)):
        objectives[index] -= top


@subroutine
def build_line(tests: Tests, test: int, room: Line) -> Line:
    row, forward, backward = tests.rows[test], tests.forward, tests.backward
    weights, sums = tests.series.weights[row], tests.series.sums[row]
    first, last = tests.contrasts.moving[test, 0], tests.contrasts.moving[test, 1]
    direction, end = (
        tests.contrasts.directions[tests.contrasts.offsets[test] :],
        tests.series.counts[row],
    )
    # Centring on the stretch's mean changes every solution alike, and keeps the numbers small.
    centre = (sums[last] - sums[first]) / (weights[last] - weights[first])
    size, slope = 0, 0.0
    start = _earliest_in_use(forward, row, first)
    for knot in range(start, end - _earliest_in_use(backward, row, end - last) + 1):
        if first < knot <= last:
            precision = weights[knot] - weights[knot - 1]
            slope += precision * direction[knot - 1 - first] / tests.units[row]
        if knot <= first and forward.last_used[row, knot] <= first:
            continue
        if knot >= last and backward.last_used[row, end - knot] <= end - last:
            continue
        weight, total = weights[knot] - weights[first], sums[knot] - sums[first]
        centring = centre * (2 * total - centre * weight)
        penalty = tests.series.penalties[row, knot]
        room.knots.positions[size], room.knots.weights[size] = knot, weight
        room.knots.sums[size], room.knots.penalties[size] = total - centre * weight, penalty
        room.slopes[size] = slope
        room.before[size] = room.after[size] = -math.inf
        if knot <= first:
            room.before[size] = forward.best[row, knot] - centring
        if knot >= last:  # Both sweeps charge the knot's penalty, so one is given back.
            room.after[size] = backward.best[row, end - knot] + penalty + centring
        size += 1
    _lower_to_zero(room.before[:size])
    _lower_to_zero(room.after[:size])
    knots = part_of(room.knots, 0, size)
    return Line(knots, room.slopes[:size], room.before[:size], room.after[:size])
