"""Long series reduced to what a screen can show, a slab at a time."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from xcpsi._core.types import Floats, Ints

N_PIXELS = 2000
_SLAB_VALUES = 1 << 24


class Bins(NamedTuple):
    """(rows, bins) each; NaN where nothing is observed."""

    mean: Floats
    least: Floats
    greatest: Floats


def reduce_bins(values: Any, rows: Ints, points: Ints, starts: Ints) -> Bins:
    """Bin b holds `points` from ``starts[b]`` up to the next start. `values` may be chunked."""
    edges = np.append(starts, len(points))
    slabs = np.unique(starts * len(values) // _SLAB_VALUES, return_index=True)[1]
    parts = []
    for first, stop in pairwise([*slabs, len(starts)]):
        wanted = points[edges[first] : edges[stop]]
        slab = np.asarray(values[:, wanted.min() : wanted.max() + 1][rows])
        if (np.diff(wanted) != 1).any():
            slab = slab[:, wanted - wanted.min()]
        within, observed = starts[first:stop] - edges[first], ~np.isnan(slab)
        counts = np.add.reduceat(observed, within, axis=1, dtype=np.int64)
        sums = np.add.reduceat(np.where(observed, slab, 0), within, axis=1, dtype=float)
        extremes = (pick.reduceat(slab, within, axis=1) for pick in (np.fmin, np.fmax))
        parts.append([sums / np.where(counts, counts, np.nan), *extremes])
    return Bins(*np.concatenate(parts, axis=2))
