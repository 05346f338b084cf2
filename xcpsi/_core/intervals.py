"""The list of intervals that a region search fills from left to right."""

from xcpsi._core.jit import subroutine
from xcpsi._core.types import Floats


@subroutine
def append_interval(edges: Floats, size: int, low: float, high: float) -> int:
    """Add an interval, merged with the one before if they touch. A full list stays full."""
    if size == len(edges):
        return size
    if size == 0 or edges[size - 1, 1] < low:
        edges[size, 0] = low
        size += 1
    edges[size - 1, 1] = high
    return size
