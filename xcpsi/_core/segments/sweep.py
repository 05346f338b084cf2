"""Optimal partitioning with functional pruning.

A segment gains ``sum² / weight``, which is the maximum over its mean m of ``2 m sum - m² weight``.
For each m one knot is the best start of the last segment, and which one does not depend on the
points still to come. So only the knots that own a piece of the axis of means need to be kept:
about 2 log n of them in a quiet series.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpsi._core.jit import inlined, subroutine
from xcpsi._core.types import Floats, Ints


class Knots(NamedTuple):
    """The places at which a series may change, in order."""

    positions: Ints  # the number of observed points before each
    weights: Floats  # their total weight
    sums: Floats  # their weighted sum
    penalties: Floats


class Envelope(NamedTuple):
    """Two lists of the pieces of the axis of means. Each update writes one from the other."""

    owners: Ints  # (2, capacity): knots
    ends: Floats  # (2, capacity): each piece's upper end


def allocate_envelope(n_knots: int) -> Envelope:
    # Two parabolas cross twice at most, which bounds the number of pieces.
    shape = (2, 2 * n_knots + 2)
    return Envelope(np.empty(shape, np.int64), np.empty(shape))


@inlined
def _enter(knots: Knots, best: Floats, new: int, envelope: Envelope, old: int, size: int) -> int:
    """Give the new knot the means at which it wins. Returns the new number of pieces."""
    owners, ends = envelope.owners[old], envelope.ends[old]
    next_owners, next_ends = envelope.owners[1 - old], envelope.ends[1 - old]
    new_weight, new_sum, new_best = knots.weights[new], knots.sums[new], best[new]
    count, start, holds_start = np.uint64(0), -math.inf, False
    for piece in range(size):
        owner, end = np.uint64(owners[piece]), ends[piece]
        weight, total = new_weight - knots.weights[owner], new_sum - knots.sums[owner]
        lead = best[owner] - new_best
        # The owner's lead is concave in the mean, so it keeps all between two ends that it holds.
        holds_end = lead + end * (2 * total - end * weight) > 0
        high, survives = end, True
        if not (holds_start and holds_end):
            radius = np.sqrt(max(total * total + lead * weight, 0.0))
            low = start if holds_start else max(start, (total - radius) / weight)
            high = end if holds_end else min(end, (total + radius) / weight)
            survives = low < high
            if survives and not holds_start:
                next_owners[count], next_ends[count] = new, low
                count += np.uint64(1)
        next_owners[count], next_ends[count] = owner, high
        count += np.uint64(survives)
        start, holds_start = end, holds_end and survives
    next_owners[count], next_ends[count] = new, math.inf
    return int(count) + 1


@subroutine
def sweep(knots: Knots, min_size: int, best: Floats, last_used: Ints, envelope: Envelope) -> None:
    """Raise each ``best[k]`` to the best objective up to a change at knot k, its penalty paid.

    A solution begins at any knot for which `best` is finite beforehand. ``last_used[k]`` becomes
    the last knot for which k was still in the running as the previous change.
    """
    size = current = waiting = 0
    for knot in range(len(best)):
        last_used[knot] = -1
        while knots.positions[waiting] + min_size <= knots.positions[knot]:
            if best[waiting] > -math.inf:
                size = _enter(knots, best, waiting, envelope, current, size)
                current = 1 - current
            waiting += 1
        owners, reached = envelope.owners[current], -math.inf
        weight, total = knots.weights[knot], knots.sums[knot]
        for piece in range(size):
            # Unsigned indices spare the test for negative ones, which is a third of this loop.
            owner = np.uint64(owners[piece])
            rise = total - knots.sums[owner]
            reached = max(reached, best[owner] + rise * rise / (weight - knots.weights[owner]))
            last_used[owner] = knot
        best[knot] = max(best[knot], reached - knots.penalties[knot])
