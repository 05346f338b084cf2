"""The list of intervals that a region search fills from left to right."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xcpsi._core.jit import subroutine
from xcpsi._core.types import Floats, Ints

UNRESOLVED = -1  # in place of the size of a region
# Few regions have more pieces. Then the search is repeated, so the room grows by a large factor.
_USUAL_PIECES, _GROWTH = 16, 8


class Regions(NamedTuple):
    """For each of T tests, disjoint intervals of z in ascending order."""

    edges: Floats  # (T, capacity, 2)
    sizes: Ints  # (T); equal to the capacity if that was too small


def regions_from(search: Callable[[Regions], None], n_tests: int) -> Floats:
    """(T, pieces, 2): the regions that `search` fills in, padded with zeros."""
    capacity = _USUAL_PIECES
    while True:
        search(out := Regions(np.zeros((n_tests, capacity, 2)), np.zeros(n_tests, np.int64)))
        if (out.sizes == UNRESOLVED).any():
            raise FloatingPointError(
                "Rounding error keeps a selection region from being resolved, so no p-value is "
                "given. Check the data for fill values such as 1e36, and that `noise` is in the "
                "data's units."
            )
        if (longest := out.sizes.max()) < capacity:
            return out.edges[:, :longest] * (np.arange(longest) < out.sizes[:, None])[..., None]
        capacity *= _GROWTH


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
