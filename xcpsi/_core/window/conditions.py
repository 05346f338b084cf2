"""A region that shrinks as quadratic inequalities are imposed on it.

A region is the first `size` rows of `edges` (capacity, 2), which are ascending intervals of z.
A function that changes it returns the new size.
"""

import math

from xcpsi._core.jit import inlined, subroutine
from xcpsi._core.quadratic import Quadratic, roots
from xcpsi._core.types import Floats

_ROUNDING = 1e-13  # of a coefficient that sums some hundreds of terms


@inlined
def require(edges: Floats, size: int, winner: Quadratic, loser: Quadratic) -> int:
    """Keep the part of the region on which the winner stays ahead."""
    c1, c2 = _difference(winner[1], loser[1]), _difference(winner[2], loser[2])
    if size == 0 or (c1 == 0 and c2 == 0):
        return size
    c0 = winner[0] - loser[0] if winner[0] > loser[0] else 0.0  # A tie may be a hair behind.
    reach = -edges[0, 0] if -edges[0, 0] > edges[size - 1, 1] else edges[size - 1, 1]
    if c0 > reach * (abs(c1) + reach * abs(c2)):  # The lead lasts over the whole region.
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
def _difference(a: float, b: float) -> float:
    """``a - b``, or zero if that is only rounding error."""
    return a - b if abs(a - b) > _ROUNDING * (abs(a) + abs(b)) else 0.0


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
