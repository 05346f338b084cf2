"""Stretches that are noisier in a whole cohort, though too short to show it in any one series.

The sequences are divided into cells, and each series reports its level in each.
"""

import numpy as np

from xcpsi._core.types import Floats, Ints
from xcpsi._noise.inspection.packed import Packed
from xcpsi._noise.inspection.spread import spreads

_SHORTEST_CELL = 16
_MOST_CELLS = 1 << 17  # of all series together; a large array gets longer cells
_FEWEST_STEPS = 5
_EVIDENCE = 2.5  # standard errors
_LEAST_EXCESS = 0.05  # of the log level; less hardly alters a p-value


def cells_of(lengths: list[int], n_series: int) -> Ints:
    """The cell of each point of sequences that are laid end to end."""
    size = max(_SHORTEST_CELL, sum(lengths) * n_series // _MOST_CELLS)
    counts = np.maximum(np.array(lengths) // size, 1)
    firsts = np.cumsum(counts) - counts
    return np.concatenate(
        [
            first + np.arange(n) * count // n
            for first, count, n in zip(firsts, counts, lengths, strict=True)
        ]
    )


def cell_excess(series: Packed, resolution: Floats, usual: Floats, cells: Ints) -> Floats:
    """(R, cells, 2): each cell's log level over the `usual` (R), and its number of steps."""
    out = np.zeros((len(usual), cells[-1] + 1, 2))
    own, moves = cells[series.points], np.isfinite(resolution[:, None])
    starts = np.flatnonzero((np.diff(own, prepend=-1) > 0) & ~np.isnan(series.values) & moves)
    if len(starts):
        # A series that never moves has no start, so its steps must not run on from the one before.
        rows, steps = starts // own.shape[1], np.where(moves, series.steps, np.nan)
        counts = np.add.reduceat(~np.isnan(steps.ravel()), starts, dtype=np.int64)
        logs = np.log(spreads(steps, starts, resolution)[0] / usual[rows])
        out[rows, own.ravel()[starts]] = np.stack([logs, counts], axis=1)
    return out


def least_levels(excess: Floats) -> Floats:
    """(P, cells), from the `cell_excess` (P, D, cells, 2): zero where there is no such floor."""
    logs, counts = np.moveaxis(excess, (3, 1), (0, 3))
    is_known = counts >= _FEWEST_STEPS
    # The lower median, so that of two series both must be noisier.
    middle = np.maximum(is_known.sum(axis=2, keepdims=True) - 1, 0) // 2
    median = np.take_along_axis(np.sort(np.where(is_known, logs, np.nan)), middle, 2)[..., 0]
    # The log of a level from m steps has a standard error of about 1 / sqrt(m).
    error = 1 / np.sqrt(np.maximum((counts * is_known).sum(axis=2), 1))
    is_shared = (is_known.sum(axis=2) > 1) & (median > np.maximum(_EVIDENCE * error, _LEAST_EXCESS))
    return np.where(is_shared, np.exp(median + error), 0.0)
