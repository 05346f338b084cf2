"""The best segmentation at one point of a line: of all, or of those that make the test.

A point is a pair ``(z0, z1)`` at which a segment's squared sum reads ``sum(z0) sum(z1)``. For
z0 = z1 that is the line itself, and otherwise the apex of the triangle around the arc ``(z², z)``.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpsi._core.jit import inlined, subroutine
from xcpsi._core.segments.line import Line, part_of
from xcpsi._core.segments.sweep import Envelope, Knots, allocate_envelope, sweep
from xcpsi._core.types import Floats, Ints


class Event(NamedTuple):
    """The change that makes the test, as indices into the line's knots. Ranges are half open."""

    change: int
    previous_start: int  # the previous changes that give the same stretch before
    previous_stop: int
    next_start: int  # and the next changes that give the same stretch after
    next_stop: int


class Solution(NamedTuple):
    """A segmentation, whose objective along the line is ``c0 + c1 z + c2 z²``."""

    c0: float
    c1: float
    c2: float
    makes_test: bool


class Workspace(NamedTuple):
    sums0: Floats  # at z0
    sums1: Floats  # at z1
    best: Floats
    last_used: Ints
    envelope: Envelope


def allocate_workspace(n_knots: int) -> Workspace:
    last_used = np.empty(n_knots, np.int64)
    sums0, sums1, best = np.empty((3, n_knots))
    return Workspace(sums0, sums1, best, last_used, allocate_envelope(n_knots))


@inlined
def _gain(line: Line, work: Workspace, start: int, end: int) -> float:
    product = (work.sums0[end] - work.sums0[start]) * (work.sums1[end] - work.sums1[start])
    return product / (line.knots.weights[end] - line.knots.weights[start])


@subroutine
def _try_every_segment(knots: Knots, sums1: Floats, min_size: int, best: Floats) -> None:
    """What `sweep` does, for an apex: a gain is no maximum over means there, so none is pruned."""
    first = 0
    for start in range(len(best)):
        while first < len(best) and knots.positions[first] < knots.positions[start] + min_size:
            first += 1
        base, weight, sum0, sum1 = (
            best[start],
            knots.weights[start],
            knots.sums[start],
            sums1[start],
        )
        ends, ends1, reached = part_of(knots, first, len(best)), sums1[first:], best[first:]
        for end in range(len(reached)):
            gain = (ends.sums[end] - sum0) * (ends1[end] - sum1) / (ends.weights[end] - weight)
            objective = base + gain - ends.penalties[end]
            reached[end] = objective if objective > reached[end] else reached[end]


@subroutine
def _solve(
    line: Line, work: Workspace, min_size: int, at_apex: bool, start: int, stop: int
) -> None:
    moved = Knots(line.knots.positions, line.knots.weights, work.sums0, line.knots.penalties)
    knots, best = part_of(moved, start, stop), work.best[start:stop]
    if at_apex:
        _try_every_segment(knots, work.sums1[start:stop], min_size, best)
    else:
        sweep(knots, min_size, best, work.last_used, work.envelope)


@subroutine
def _best_start(line: Line, work: Workspace, end: int, start: int, stop: int) -> int:
    """Of a segment up to `end`, among the knots from `start` to `stop`. The last of equal ones."""
    chosen, top = start, -math.inf
    for knot in range(start, stop):
        objective = work.best[knot] + _gain(line, work, knot, end)
        if objective >= top:
            chosen, top = knot, objective
    return chosen


@subroutine
def best_solution(
    line: Line, event: Event, work: Workspace, min_size: int, z0: float, z1: float, forced: bool
) -> Solution:
    """With `forced`, the best of the segmentations that make the test."""
    knots, best, size, change = line.knots, work.best, len(line.slopes), event.change
    for knot in range(size):
        work.sums0[knot] = knots.sums[knot] + z0 * line.slopes[knot]
        work.sums1[knot] = knots.sums[knot] + z1 * line.slopes[knot]
        best[knot] = line.before[knot]
    _solve(line, work, min_size, z0 != z1, size - size, event.previous_stop if forced else size)
    if forced:
        previous = _best_start(line, work, change, event.previous_start, event.previous_stop)
        best[change] = (
            best[previous] + _gain(line, work, previous, change) - knots.penalties[change]
        )
        for knot in range(event.next_start, event.next_stop):
            best[knot] = best[change] + _gain(line, work, change, knot) - knots.penalties[knot]
        _solve(line, work, min_size, z0 != z1, event.next_start, size)
    return _trace(line, event, work, min_size, forced)


@subroutine
def _trace(line: Line, event: Event, work: Workspace, min_size: int, forced: bool) -> Solution:
    knots, change = line.knots, event.change
    end = following = len(line.slopes) - 1
    for knot in range(change + 1, len(line.slopes)):
        if work.best[knot] + line.after[knot] > work.best[end] + line.after[end]:
            end = knot
    c0, c1, c2, makes_test = line.after[end], 0.0, 0.0, False
    while line.before[end] == -math.inf:
        stop = end
        while knots.positions[stop - 1] + min_size > knots.positions[end]:
            stop -= 1
        first = 0
        if forced and end == change:
            first, stop = event.previous_start, event.previous_stop
        elif forced and end > change:
            first = change if end < event.next_stop else event.next_start
        start = _best_start(line, work, end, first, stop)
        if end == change:
            makes_test = event.previous_start <= start < event.previous_stop
            makes_test &= event.next_start <= following < event.next_stop
        weight = knots.weights[end] - knots.weights[start]
        total, slope = knots.sums[end] - knots.sums[start], line.slopes[end] - line.slopes[start]
        c0 += total * total / weight - knots.penalties[end]
        c1 += 2 * total * slope / weight
        c2 += slope * slope / weight
        following, end = end, start
    return Solution(c0 + line.before[end], c1, c2, makes_test)
