"""Sequences that are noisier in a whole cohort, though too short to show it in any one series."""

import numpy as np

from xcpsi._core.types import Floats
from xcpsi._noise.inspection.packed import Packed
from xcpsi._noise.inspection.spread import spreads

_FEWEST_STEPS = 5
_EVIDENCE = 2.5  # standard errors
_LEAST_EXCESS = 0.05  # of the log level; less hardly alters a p-value


def group_excess(series: Packed, spread: Floats, n_groups: int) -> Floats:
    """(R, groups, 2): each sequence's log level over the `spread` (R, n) so far, and its weight."""
    out = np.zeros((len(spread), n_groups, 2))
    is_first = (np.diff(series.groups, prepend=-1) > 0) & ~np.isnan(series.values)
    starts = np.flatnonzero(is_first)
    if len(starts):
        rows, steps = starts // spread.shape[1], series.steps / spread
        counts = np.add.reduceat(~np.isnan(steps.ravel()), starts, dtype=np.int64)
        own = spreads(
            steps, starts, np.nan_to_num(series.resolution[rows] / spread.ravel()[starts], nan=1.0)
        )
        out[rows, series.groups.ravel()[starts]] = np.stack(
            [
                np.log(own),
                counts * (counts >= _FEWEST_STEPS) * np.isfinite(series.resolution[rows]),
            ],
            axis=1,
        )
    return out


def group_factors(excess: Floats) -> Floats:
    """(P, groups), from the `group_excess` (P, D, groups, 2) of each problem's series."""
    logs, weights = excess[..., 0], excess[..., 1]
    total = np.maximum(weights.sum(axis=1), 1)
    mean = (logs * weights).sum(axis=1) / total
    # The log of a level from m steps has a standard error of about 1 / sqrt(m).
    return np.exp(mean * (mean > np.maximum(_EVIDENCE / np.sqrt(total), _LEAST_EXCESS)))
