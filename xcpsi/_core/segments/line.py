"""One test's segmentation problem, with the rest of its series reduced to a few knots.

The line moves a stretch of points. Whatever it does to them, the last change before the stretch is
one of the knots that the forward sweep had not pruned on arriving there, and likewise backwards.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpsi._core.jit import inlined, kernel, subroutine
from xcpsi._core.segments.contrasts import Contrasts
from xcpsi._core.segments.partition import Pass, Series
from xcpsi._core.segments.segmenter import Sides
from xcpsi._core.segments.sweep import Knots
from xcpsi._core.types import Floats, Ints

_BLOCK = 64  # knots; most blocks hold none that is still in the running


class Side(NamedTuple):
    """A sweep of R series, from their starts or from their ends."""

    best: Floats
    last_used: Ints
    latest_use: Ints  # the greatest `last_used` in each block of knots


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
    blocks = np.arange(0, swept.last_used.shape[1], _BLOCK)
    return Side(*swept, np.maximum.reduceat(swept.last_used, blocks, axis=1))


def allocate_line(n_knots: int) -> Line:
    n_knots += 1  # `_in_the_running` writes one entry beyond those that it keeps.
    return Line(
        Knots(np.empty(n_knots, np.int64), *np.empty((3, n_knots))), *np.empty((3, n_knots))
    )


@subroutine
def _in_the_running(side: Side, row: int, knot: int, out: Ints) -> int:
    """List the knots up to this one that may be the last change before those after it."""
    count = 0
    for block in range(knot // _BLOCK + 1):
        if side.latest_use[row, block] > knot:
            for earlier in range(block * _BLOCK, min((block + 1) * _BLOCK, knot + 1)):
                out[count] = earlier
                count += side.last_used[row, earlier] > knot
    return count


def outside_knots(tests: Tests) -> Ints:
    """How many knots each line has beyond its moving points. No point of the line changes that."""
    moving, out = tests.contrasts.moving, np.zeros(len(tests.rows), np.int64)
    room = np.empty(tests.series.points.shape[1] + 1, np.int64)
    _add_counts(tests.forward, tests.rows, moving[:, 0].copy(), room, out)
    _add_counts(
        tests.backward, tests.rows, tests.series.counts[tests.rows] - moving[:, 1], room, out
    )
    return out


@kernel
def _add_counts(side: Side, rows: Ints, knots: Ints, room: Ints, out: Ints) -> None:
    for test in range(len(out)):
        out[test] += _in_the_running(side, rows[test], knots[test], room)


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
    positions = room.knots.positions
    size = _in_the_running(forward, row, first, positions)
    for knot in range(first + 1, last):
        positions[size] = knot
        size += 1
    later = positions[size:]
    n_later = _in_the_running(backward, row, end - last, later)
    for index in range((n_later + 1) // 2):
        other = n_later - 1 - index
        later[index], later[other] = end - later[other], end - later[index]
    size += n_later

    slope, moved = 0.0, first
    for index in range(size):
        knot = positions[index]
        while moved < min(knot, last):
            precision = weights[moved + 1] - weights[moved]
            slope += precision * direction[moved - first] / tests.units[row]
            moved += 1
        weight, total = weights[knot] - weights[first], sums[knot] - sums[first]
        centring = centre * (2 * total - centre * weight)
        penalty = tests.series.penalties[row, knot]
        room.knots.weights[index] = weight
        room.knots.sums[index], room.knots.penalties[index] = total - centre * weight, penalty
        room.slopes[index] = slope
        room.before[index] = room.after[index] = -math.inf
        if knot <= first:
            room.before[index] = forward.best[row, knot] - centring
        if knot >= last:  # Both sweeps charge the knot's penalty, so one is given back.
            room.after[index] = backward.best[row, end - knot] + penalty + centring
    _lower_to_zero(room.before[:size])
    _lower_to_zero(room.after[:size])
    knots = part_of(room.knots, 0, size)
    return Line(knots, room.slopes[:size], room.before[:size], room.after[:size])
