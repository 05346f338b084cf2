"""The sums of a (problem, component, point) array over segments, in one pass of bounded memory.

The points are ranked group by group, and the series are laid end to end. A point's place is then
`series * N + rank`, and a segment is a range of places, also where groups are interleaved.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.types import Floats, Ints
from xcpsi._lazy import is_lazy, lives_on_cluster

# Values that are summed at a time. Their temporaries take some 50 bytes each.
_SLAB = 2**18
# Partial sums that one task merges, which bounds how many wait in memory.
_FAN_IN = 8


class Cuts(NamedTuple):
    starts: Ints  # the first place of each segment, ascending from 0
    ranks: Ints  # of each point

    def segments_at(self, places: Ints) -> Ints:
        return np.searchsorted(self.starts, places, "right") - 1


class Sums(NamedTuple):
    """Of the observed points, for the segments that have any."""

    segment: Ints
    n_points: Ints
    total: Floats
    first: Ints  # places
    last: Ints

    def means(self, n_segments: int) -> Floats:
        means = np.full(n_segments, np.nan)
        means[self.segment] = self.total / self.n_points
        return means


def segment_sums(values: Any, cuts: Cuts) -> Any:
    """`Sums`, or a dask Delayed of them for a dask array."""
    if not is_lazy(values):
        return _block_sums(values, (0, 0, 0), values.shape[1], cuts)
    from dask import delayed

    shared = delayed(cuts, pure=True, traverse=False)
    corners = product(*(np.cumsum([0, *sizes[:-1]]).tolist() for sizes in values.chunks))
    chunks = values.to_delayed(optimize_graph=not lives_on_cluster(values)).ravel()
    parts = [
        delayed(_block_sums, pure=True)(block, corner, values.shape[1], shared)
        for block, corner in zip(chunks, corners, strict=True)
    ]
    while len(parts) > 1:
        batches = (parts[first : first + _FAN_IN] for first in range(0, len(parts), _FAN_IN))
        parts = [delayed(_merged, pure=True)(*batch) for batch in batches]
    return parts[0]


def _block_sums(
    block: NDArray[Any], corner: tuple[int, int, int], n_components: int, cuts: Cuts
) -> Sums:
    n_rows, width = block.shape[0] * block.shape[1], block.shape[2]
    height, parts = max(_SLAB // max(width, 1), 1), []
    for top, left in product(range(0, n_rows, height), range(0, width, _SLAB)):
        problems, components = np.divmod(np.arange(top, min(top + height, n_rows)), block.shape[1])
        series = (problems + corner[0]) * n_components + components + corner[1]
        slab = np.ma.filled(block[problems, components, left : left + _SLAB].astype(float), np.nan)
        ranks = cuts.ranks[corner[2] + left :][: slab.shape[1]]
        observed = ~np.isnan(slab)
        places = (series[:, None] * len(cuts.ranks) + ranks)[observed]
        ones = np.ones(len(places), np.int64)
        parts.append(_merged(Sums(cuts.segments_at(places), ones, slab[observed], places, places)))
    return _merged(*parts)


def _merged(*parts: Sums) -> Sums:
    none = np.zeros(0, np.int64)
    fields = zip(Sums(none, none, np.zeros(0), none, none), *parts, strict=True)
    segment, *rest = map(np.concatenate, fields)
    order = np.argsort(segment, kind="stable")
    firsts = np.flatnonzero(np.diff(segment[order], prepend=-1))
    ways = (np.add, np.add, np.minimum, np.maximum)
    merged = (way.reduceat(each[order], firsts) for way, each in zip(ways, rest, strict=True))
    return Sums(segment[order[firsts]], *merged)
