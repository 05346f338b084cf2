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


class _Point(NamedTuple):
    """The knots at one point. Compile time grows with every array that a function is passed."""

    positions: Ints
    weights: Floats
    penalties: Floats
    sums0: Floats
    sums1: Floats
    best: Floats


@inlined
def _reached(at: _Point, start: int, end: int) -> float:
    """The best objective with a last segment from `start` to `end`, before its penalty."""
    product = (at.sums0[end] - at.sums0[start]) * (at.sums1[end] - at.sums1[start])
    return at.best[start] + product / (at.weights[end] - at.weights[start])


@subroutine
def _best_arrival(at: _Point, end: int, start: int, stop: int) -> float:
    """The best objective of a last segment up to `end`, from one of the knots `start` to `stop`."""
    if stop - start < LANES:
        top = -math.inf
        for knot in range(start, stop):
            top = max(top, _reached(at, knot, end))
        return top
    tops, weight = simd.broadcast(-math.inf), simd.broadcast(at.weights[end])
    sum0, sum1 = simd.broadcast(at.sums0[end]), simd.broadcast(at.sums1[end])
    for first in range(start, stop, LANES):
        knot = min(first, stop - LANES)
        rise0 = simd.subtract(sum0, simd.load(at.sums0, knot))
        rise1 = simd.subtract(sum1, simd.load(at.sums1, knot))
        length = simd.subtract(weight, simd.load(at.weights, knot))
        gains = simd.divide(simd.multiply(rise0, rise1), length)
        tops = simd.larger(tops, simd.add(simd.load(at.best, knot), gains))
    return simd.largest(tops)


@subroutine
def _best_start(at: _Point, end: int, start: int, stop: int) -> int:
    """The knot at which `_best_arrival` is reached. The same arithmetic finds it exactly."""
    top = _best_arrival(at, end, start, stop)
    while start < stop - 1 and _reached(at, start, end) < top:
        start += 1
    return start


@inlined
def _stop_before(positions: Ints, end: int, min_size: int) -> int:
    """The knots before this one leave room for a segment up to `end`."""
    stop = end
    while stop > 0 and positions[stop - 1] + min_size > positions[end]:
        stop -= 1
    return stop


@subroutine
def _try_all(at: _Point, min_size: int, first: int, start: int, stop: int) -> None:
    """Raise `best` from `start` to `stop` by the segments that begin at `first` or later.

    At an apex a gain is no maximum over means, so nothing can be pruned.
    """
    for end in range(start, stop):
        arrival = _best_arrival(at, end, first, _stop_before(at.positions, end, min_size))
        at.best[end] = max(at.best[end], arrival - at.penalties[end])


@subroutine
def _solve(
    at: _Point, work: Workspace, min_size: int, is_apex: bool, start: int, stop: int
) -> None:
    """Raise `best` by the segments between these knots."""
    if is_apex:
        _try_all(at, min_size, start, start, stop)
    else:
        knots = part_of(Knots(at.positions, at.weights, at.sums0, at.penalties), start, stop)
        sweep(knots, min_size, at.best[start:stop], work.last_used, work.envelope)


@subroutine
def _start_outside(at: _Point, event: Event, min_size: int) -> int:
    """The best previous change that gives another stretch before the event's; -1 if none does."""
    chosen, top = -1, -math.inf
    nearest = _stop_before(at.positions, event.change, min_size)
    for start, stop in ((0, event.previous_start), (event.previous_stop, nearest)):
        if _best_arrival(at, event.change, start, stop) > top:
            chosen = _best_start(at, event.change, start, stop)
            top = _reached(at, chosen, event.change)
    return chosen


@inlined
def _through(at: _Point, previous: int, knot: int) -> float:
    return -math.inf if previous < 0 else _reached(at, previous, knot) - at.penalties[knot]


@subroutine
def best_solution(
    line: Line, event: Event, work: Workspace, min_size: int, z0: float, z1: float, making: bool
) -> Solution:
    """The best of the segmentations that make the test, or else of those that do not.

    On the line itself, the second is the best of all. That bounds it, and allows pruning.
    """
    knots, best, size, change = line.knots, work.best, len(line.slopes), event.change
    at = _Point(knots.positions, knots.weights, knots.penalties, work.sums0, work.sums1, best)
    for knot in range(size):
        at.sums0[knot] = knots.sums[knot] + z0 * line.slopes[knot]
        at.sums1[knot] = knots.sums[knot] + z1 * line.slopes[knot]
        best[knot] = line.before[knot]

    # `previous` comes before the event's change wherever one of the event's next changes follows.
    is_apex = z0 != z1
    stop = event.previous_stop if making else event.next_start if is_apex else size
    _solve(at, work, min_size, is_apex, 0, stop)
    if making:
        previous = _best_start(at, change, event.previous_start, event.previous_stop)
        best[change] = _through(at, previous, change)
        for knot in range(event.next_start, event.next_stop):
            best[knot] = _through(at, change, knot)
        _solve(at, work, min_size, is_apex, event.next_start, size)
    elif is_apex:
        previous, unbound = _start_outside(at, event, min_size), best[change]
        best[change] = _through(at, previous, change)
        _try_all(at, min_size, 0, event.next_start, event.next_stop)
        best[change] = unbound
        _try_all(at, min_size, 0, event.next_stop, size)
    else:
        previous = _best_start(at, change, 0, _stop_before(at.positions, change, min_size))
    return _trace(line, at, event, min_size, making, previous)


@subroutine
def _trace(
    line: Line, at: _Point, event: Event, min_size: int, making: bool, previous: int
) -> Solution:
    knots, change, unbound = line.knots, event.change, at.best[event.change]
    end = len(line.slopes) - 1
    for knot in range(change + 1, len(line.slopes)):
        if at.best[knot] + line.after[knot] > at.best[end] + line.after[end]:
            end = knot
    if at.best[end] == -math.inf:  # The family is empty.
        return Solution(-math.inf, 0.0, 0.0, making)
    c0, c1, c2, makes_test, is_bound = line.after[end], 0.0, 0.0, False, False
    while line.before[end] == -math.inf:
        if end == change and is_bound:
            start, makes_test = previous, event.previous_start <= previous < event.previous_stop
        else:
            is_bound = event.next_start <= end < event.next_stop
            at.best[change] = _through(at, previous, change) if is_bound else unbound
            first = (change if is_bound else event.next_start) if making and end > change else 0
            start = _best_start(at, end, first, _stop_before(at.positions, end, min_size))
        weight = knots.weights[end] - knots.weights[start]
        total, slope = knots.sums[end] - knots.sums[start], line.slopes[end] - line.slopes[start]
        c0 += total * total / weight - knots.penalties[end]
        c1 += 2 * total * slope / weight
        c2 += slope * slope / weight
        end = start
    return Solution(c0 + line.before[end], c1, c2, makes_test)
