"""The best segmentation of a family, at one point of a line.

A point is a pair ``(z0, z1)`` at which a segment's squared sum reads ``sum(z0) sum(z1)``. For
z0 = z1 that is the line itself, and otherwise the apex of the triangle around the arc ``(z², z)``.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpsi._core import simd
from xcpsi._core.jit import inlined, subroutine
from xcpsi._core.segments.line import Line, part_of
from xcpsi._core.segments.sweep import Envelope, Knots, allocate_envelope, sweep
from xcpsi._core.simd import LANES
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
def _best_arrival(line: Line, work: Workspace, end: int, start: int, stop: int) -> float:
    """The best objective of a last segment up to `end`, from one of the knots `start` to `stop`."""
    if stop - start < LANES:
        top = -math.inf
        for knot in range(start, stop):
            top = max(top, work.best[knot] + _gain(line, work, knot, end))
        return top
    tops, weight = simd.broadcast(-math.inf), simd.broadcast(line.knots.weights[end])
    sum0, sum1 = simd.broadcast(work.sums0[end]), simd.broadcast(work.sums1[end])
    for first in range(start, stop, LANES):
        at = min(first, stop - LANES)
        rise0 = simd.subtract(sum0, simd.load(work.sums0, at))
        rise1 = simd.subtract(sum1, simd.load(work.sums1, at))
        length = simd.subtract(weight, simd.load(line.knots.weights, at))
        gains = simd.divide(simd.multiply(rise0, rise1), length)
        tops = simd.larger(tops, simd.add(simd.load(work.best, at), gains))
    return simd.largest(tops)


@subroutine
def _best_start(line: Line, work: Workspace, end: int, start: int, stop: int) -> int:
    """The knot at which `_best_arrival` is reached. The same arithmetic finds it exactly."""
    top = _best_arrival(line, work, end, start, stop)
    while start < stop - 1 and work.best[start] + _gain(line, work, start, end) < top:
        start += 1
    return start


@inlined
def _stop_before(line: Line, end: int, min_size: int) -> int:
    """The knots before this one leave room for a segment up to `end`."""
    stop = end
    while stop > 0 and line.knots.positions[stop - 1] + min_size > line.knots.positions[end]:
        stop -= 1
    return stop


@subroutine
def _solve(
    line: Line, work: Workspace, min_size: int, at_apex: bool, first: int, start: int, stop: int
) -> None:
    """Raise `best` from `start` to `stop` by the segments that begin at `first` or later.

    At an apex a gain is no maximum over means, so nothing can be pruned and every segment is tried.
    """
    if at_apex:
        for end in range(start, stop):
            arrival = _best_arrival(line, work, end, first, _stop_before(line, end, min_size))
            work.best[end] = max(work.best[end], arrival - line.knots.penalties[end])
    else:
        moved = Knots(line.knots.positions, line.knots.weights, work.sums0, line.knots.penalties)
        sweep(
            part_of(moved, first, stop),
            min_size,
            work.best[first:stop],
            work.last_used,
            work.envelope,
        )


@subroutine
def _start_outside(line: Line, event: Event, work: Workspace, min_size: int) -> int:
    """The best previous change that gives another stretch before the event's; -1 if none does."""
    chosen, top = -1, -math.inf
    nearest = _stop_before(line, event.change, min_size)
    for start, stop in ((0, event.previous_start), (event.previous_stop, nearest)):
        if _best_arrival(line, work, event.change, start, stop) > top:
            chosen = _best_start(line, work, event.change, start, stop)
            top = work.best[chosen] + _gain(line, work, chosen, event.change)
    return chosen


@inlined
def _through(line: Line, work: Workspace, previous: int, knot: int) -> float:
    if previous < 0:
        return -math.inf
    return work.best[previous] + _gain(line, work, previous, knot) - line.knots.penalties[knot]


@subroutine
def best_solution(
    line: Line, event: Event, work: Workspace, min_size: int, z0: float, z1: float, making: bool
) -> Solution:
    """The best of the segmentations that make the test, or else of those that do not.

    On the line itself, the second is the best of all. That bounds it, and allows pruning.
    """
    best, size, change, at_apex = work.best, len(line.slopes), event.change, z0 != z1
    for knot in range(size):
        work.sums0[knot] = line.knots.sums[knot] + z0 * line.slopes[knot]
        work.sums1[knot] = line.knots.sums[knot] + z1 * line.slopes[knot]
        best[knot] = line.before[knot]

    # `previous` comes before the event's change wherever one of the event's next changes follows.
    if making:
        _solve(line, work, min_size, at_apex, 0, 0, event.previous_stop)
        previous = _best_start(line, work, change, event.previous_start, event.previous_stop)
        best[change] = _through(line, work, previous, change)
        for knot in range(event.next_start, event.next_stop):
            best[knot] = _through(line, work, change, knot)
        _solve(line, work, min_size, at_apex, event.next_start, event.next_start, size)
    elif at_apex:
        _solve(line, work, min_size, at_apex, 0, 0, event.next_start)
        previous, unbound = _start_outside(line, event, work, min_size), best[change]
        best[change] = _through(line, work, previous, change)
        _solve(line, work, min_size, at_apex, 0, event.next_start, event.next_stop)
        best[change] = unbound
        _solve(line, work, min_size, at_apex, 0, event.next_stop, size)
    else:
        _solve(line, work, min_size, at_apex, 0, 0, size)
        previous = _best_start(line, work, change, 0, _stop_before(line, change, min_size))
    return _trace(line, event, work, min_size, making, previous)


@subroutine
def _trace(
    line: Line, event: Event, work: Workspace, min_size: int, making: bool, previous: int
) -> Solution:
    knots, change, unbound = line.knots, event.change, work.best[event.change]
    end = len(line.slopes) - 1
    for knot in range(change + 1, len(line.slopes)):
        if work.best[knot] + line.after[knot] > work.best[end] + line.after[end]:
            end = knot
    if work.best[end] == -math.inf:  # The family is empty.
        return Solution(-math.inf, 0.0, 0.0, making)
    c0, c1, c2, makes_test, is_bound = line.after[end], 0.0, 0.0, False, False
    while line.before[end] == -math.inf:
        if end == change and is_bound:
            start, makes_test = previous, event.previous_start <= previous < event.previous_stop
        else:
            is_bound = event.next_start <= end < event.next_stop
            work.best[change] = _through(line, work, previous, change) if is_bound else unbound
            first = (change if is_bound else event.next_start) if making and end > change else 0
            start = _best_start(line, work, end, first, _stop_before(line, end, min_size))
        weight = knots.weights[end] - knots.weights[start]
        total, slope = knots.sums[end] - knots.sums[start], line.slopes[end] - line.slopes[start]
        c0 += total * total / weight - knots.penalties[end]
        c1 += 2 * total * slope / weight
        c2 += slope * slope / weight
        end = start
    return Solution(c0 + line.before[end], c1, c2, makes_test)
