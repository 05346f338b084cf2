"""Long series reduced to what a screen can show, a slab at a time."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from xcpsi._core.types import Floats, Ints

N_PIXELS = 2000
_SLAB_VALUES = 1 << 24


class Bins(NamedTuple):
    """(rows, bins) each; the values are NaN where nothing is observed."""

    mean: Floats
    least: Floats
    greatest: Floats
    n_observed: Floats


def reduce_bins(values: Any, rows: Ints, points: Ints, starts: Ints) -> Bins:
    """Bin b holds `points` from ``starts[b]`` up to the next start. `values` may be chunked."""
    parts = [_reduce(slab, within) for within, slab in _slabs([values], rows, points, starts)]
    return Bins(*np.concatenate(parts, axis=2))


def skipped_in_bins(raw: Any, kept: Any, rows: Ints, points: Ints, starts: Ints) -> Floats:
    """(rows, bins): the greatest of the values that are in `raw` and missing in `kept`."""
    parts = [
        np.fmax.reduceat(np.where(np.isnan(left), whole, np.nan), within, axis=1)
        for within, whole, left in _slabs([raw, kept], rows, points, starts)
    ]
    return np.concatenate(parts, axis=1)


def _slabs(arrays: list[Any], rows: Ints, points: Ints, starts: Ints) -> Iterator[list[Any]]:
    """For each slab of whole bins: where its bins start, and its values in each of the arrays."""
    edges = np.append(starts, len(points))
    slabs = np.unique(starts * len(arrays[0]) // _SLAB_VALUES, return_index=True)[1]
    for first, stop in pairwise([*slabs, len(starts)]):
        wanted = points[edges[first] : edges[stop]]
        read = [np.asarray(array[:, wanted.min() : wanted.max() + 1][rows]) for array in arrays]
        if (np.diff(wanted) != 1).any():
            read = [slab[:, wanted - wanted.min()] for slab in read]
        yield [starts[first:stop] - edges[first], *read]


def _reduce(slab: Any, within: Ints) -> list[Floats]:
    observed = ~np.isnan(slab)
    counts = np.add.reduceat(observed, within, axis=1, dtype=np.int64)
    sums = np.add.reduceat(np.where(observed, slab, 0), within, axis=1, dtype=float)
    extremes = (pick.reduceat(slab, within, axis=1) for pick in (np.fmin, np.fmax))
    return [sums / np.where(counts, counts, np.nan), *extremes, counts]
