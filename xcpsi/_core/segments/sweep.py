"""Optimal partitioning with functional pruning.

A segment gains ``sum² / weight``, which is the maximum over its mean m of ``2 m sum - m² weight``.
For each m one knot is the best start of the last segment, and which one does not depend on the
points still to come. So only the knots that own a piece of the axis of means need to be kept:
about 2 log n of them in a quiet series.

A new knot always takes both ends of the axis. As a rule it takes nothing else, so the pieces are
kept in the middle of their arrays and trimmed from both ends.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpsi._core import simd
from xcpsi._core.jit import inlined, subroutine
from xcpsi._core.simd import LANES
from xcpsi._core.types import Floats, Ints


class Knots(NamedTuple):
    """The places at which a series may change, in order."""

    positions: Ints  # the number of observed points before each
    weights: Floats  # their total weight
    sums: Floats  # their weighted sum
    penalties: Floats


class Envelope(NamedTuple):
    """The pieces of the axis of means in ascending order, each with its owner's figures."""

    ends: Floats  # the upper ones
    owners: Ints
    weights: Floats
    sums: Floats
    bests: Floats
    spare_ends: Floats  # room for an update that does more than trim
    spare_owners: Ints


def allocate_envelope(n_knots: int) -> Envelope:
    # Two parabolas cross twice at most, so there are under 2 n pieces. They start in the middle,
    # and each knot adds one at either end.
    size = 4 * (n_knots + LANES)
    ends, weights, sums, bests, spare_ends = np.empty((5, size))
    owners, spare_owners = np.empty((2, size), np.int64)
    return Envelope(ends, owners, weights, sums, bests, spare_ends, spare_owners)


class _Newcomer(NamedTuple):
    knot: int
    weight: float
    total: float
    best: float


@inlined
def _put(envelope: Envelope, piece: int, owner: _Newcomer, end: float) -> None:
    at = np.uint64(piece)  # An unsigned index spares the test for a negative one.
    envelope.ends[at], envelope.owners[at] = end, owner.knot
    envelope.weights[at], envelope.sums[at], envelope.bests[at] = (
        owner.weight,
        owner.total,
        owner.best,
    )


@inlined
def _lead(envelope: Envelope, piece: int, new: _Newcomer) -> tuple[float, float, float]:
    """At the mean m, the piece's owner is ahead of the new knot by ``c + 2 b m - a m²``."""
    at = np.uint64(piece)
    return (
        new.weight - envelope.weights[at],
        new.total - envelope.sums[at],
        envelope.bests[at] - new.best,
    )


@inlined
def _holds(a: float, b: float, c: float, mean: float) -> bool:
    return c + mean * (2 * b - mean * a) > 0


@inlined
def _radius(a: float, b: float, c: float) -> float:
    """The owner is ahead at the means from ``(b - radius) / a`` to ``(b + radius) / a``."""
    return np.sqrt(max(b * b + c * a, 0.0))


@inlined
def _first_to_stay(
    envelope: Envelope, piece: int, last: int, step: int, new: _Newcomer, last_used: Ints, knot: int
) -> int:
    """Walking inwards, the first piece that holds its inner end. -1 if trimming will not do."""
    outer = -step * math.inf
    while piece != last:
        a, b, c = _lead(envelope, piece, new)
        inner = envelope.ends[np.uint64(piece - (step < 0))]
        last_used[np.uint64(envelope.owners[np.uint64(piece)])] = knot - 1  # It may go now.
        if _holds(a, b, c, inner):
            return piece
        # The lead is concave, so between two lost ends it can be positive only around its peak.
        if ((b - a * outer) * (b - a * inner) < 0) & (b * b + c * a > 0):
            break
        piece, outer = piece + step, inner
    return -1


@inlined
def _holds_inner_ends(envelope: Envelope, head: int, tail: int, new: _Newcomer) -> bool:
    """Whether the pieces from `head` up to `tail` all hold their upper ends."""
    if tail - head < LANES:
        holds = True
        for piece in range(head, tail):
            a, b, c = _lead(envelope, piece, new)
            holds &= _holds(a, b, c, envelope.ends[np.uint64(piece)])
        return holds
    shortfall = simd.broadcast(-math.inf)
    for first in range(head, tail, LANES):
        at = min(first, tail - LANES)
        a = simd.subtract(simd.broadcast(new.weight), simd.load(envelope.weights, at))
        b = simd.subtract(simd.broadcast(new.total), simd.load(envelope.sums, at))
        behind = simd.subtract(simd.broadcast(new.best), simd.load(envelope.bests, at))
        means = simd.load(envelope.ends, at)
        slope = simd.subtract(simd.add(b, b), simd.multiply(means, a))
        shortfall = simd.larger(shortfall, simd.subtract(behind, simd.multiply(means, slope)))
    return simd.largest(shortfall) < 0


@subroutine
def _rebuild(
    envelope: Envelope, head: int, tail: int, new: _Newcomer, knots: Knots, best: Floats
) -> tuple[int, int]:
    """Give the new knot all the means at which it wins. Returns the new head and tail."""
    ends, owners = envelope.spare_ends, envelope.spare_owners
    count, start, holds_start = 0, -math.inf, False
    for piece in range(head, tail + 1):
        a, b, c = _lead(envelope, piece, new)
        end = envelope.ends[piece]
        holds_end = _holds(a, b, c, end)
        low = start if holds_start else max(start, (b - _radius(a, b, c)) / a)
        high = end if holds_end else min(end, (b + _radius(a, b, c)) / a)
        survives = low < high or (holds_start and holds_end)
        if survives and not holds_start:
            ends[count], owners[count] = low, new.knot
            count += 1
        ends[count], owners[count] = high, envelope.owners[piece]
        count += survives
        start, holds_start = end, holds_end and survives
    ends[count], owners[count] = math.inf, new.knot
    head = (len(ends) - count) // 2
    for piece in range(count + 1):
        knot = owners[piece]
        _put(
            envelope,
            head + piece,
            _Newcomer(knot, knots.weights[knot], knots.sums[knot], best[knot]),
            ends[piece],
        )
    return head, head + count


@inlined
def _best_through(envelope: Envelope, head: int, tail: int, weight: float, total: float) -> float:
    """The best objective of a last segment that starts at one of the owners."""
    if tail - head + 1 < LANES:
        reached = -math.inf
        for piece in range(head, tail + 1):
            at = np.uint64(piece)
            rise = total - envelope.sums[at]
            reached = max(
                reached, envelope.bests[at] + rise * rise / (weight - envelope.weights[at])
            )
        return reached
    objectives = simd.broadcast(-math.inf)
    for first in range(head, tail + 1, LANES):
        start = min(first, tail + 1 - LANES)
        rises = simd.subtract(simd.broadcast(total), simd.load(envelope.sums, start))
        lengths = simd.subtract(simd.broadcast(weight), simd.load(envelope.weights, start))
        gains = simd.divide(simd.multiply(rises, rises), lengths)
        objectives = simd.larger(objectives, simd.add(simd.load(envelope.bests, start), gains))
    return simd.largest(objectives)


@inlined
def _mark_used(envelope: Envelope, start: int, stop: int, last_used: Ints, knot: int) -> None:
    for piece in range(start, stop):
        last_used[np.uint64(envelope.owners[np.uint64(piece)])] = knot


@subroutine
def sweep(knots: Knots, min_size: int, best: Floats, last_used: Ints, envelope: Envelope) -> None:
    """Raise each ``best[k]`` to the best objective up to a change at knot k, its penalty paid.

    A solution begins at any knot for which `best` is finite beforehand. ``last_used[k]`` becomes
    the last knot for which k was still in the running as the previous change.
    """
    head = len(envelope.ends) // 2
    tail, waiting = head - 1, 0
    for knot in range(len(best)):
        last_used[knot] = -1
        while knots.positions[np.uint64(waiting)] + min_size <= knots.positions[knot]:
            at = np.uint64(waiting)
            new = _Newcomer(waiting, knots.weights[at], knots.sums[at], best[at])
            waiting += 1
            if new.best == -math.inf:
                continue
            first = last = -1
            if head < tail:
                first = _first_to_stay(envelope, head, tail, 1, new, last_used, knot)
            if first >= 0:
                last = _first_to_stay(envelope, tail, first, -1, new, last_used, knot)
            if last < 0 or not _holds_inner_ends(envelope, first, last, new):
                _mark_used(envelope, head, tail + 1, last_used, knot - 1)
                head, tail = _rebuild(envelope, head, tail, new, knots, best)
                continue
            a, b, c = _lead(envelope, first, new)
            _put(envelope, first - 1, new, (b - _radius(a, b, c)) / a)
            a, b, c = _lead(envelope, last, new)
            envelope.ends[np.uint64(last)] = (b + _radius(a, b, c)) / a
            _put(envelope, last + 1, new, math.inf)
            head, tail = first - 1, last + 1
        reached = _best_through(envelope, head, tail, knots.weights[knot], knots.sums[knot])
        best[knot] = max(best[knot], reached - knots.penalties[knot])
    _mark_used(envelope, head, tail + 1, last_used, len(best) - 1)
