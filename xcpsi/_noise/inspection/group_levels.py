"""Sequences that are noisier in a whole cohort, though too short to show it in any one series."""

import numpy as np

from xcpsi._core.types import Floats
from xcpsi._noise.inspection.packed import Packed, median_of_observed
from xcpsi._noise.inspection.spread import spreads

_FEWEST_STEPS = 5
_EVIDENCE = 2.5  # standard errors
_LEAST_EXCESS = 0.05  # of the log level; less hardly alters a p-value


def group_excess(series: Packed, usual: Floats, n_groups: int) -> Floats:
    """(R, groups, 2): each sequence's log level over the `usual` (R), and its number of steps."""
    out = np.zeros((len(usual), n_groups, 2))
    if n_groups == 1:
        return out
    is_first = (np.diff(series.groups, prepend=-1) > 0) & ~np.isnan(series.values)
    starts = np.flatnonzero(is_first & np.isfinite(series.resolution[:, None]))
    if len(starts):
        rows = starts // series.values.shape[1]
        # A series that never moves has no start, so its steps must not run on from the one before.
        steps = np.where(np.isfinite(series.resolution[:, None]), series.steps, np.nan)
        counts = np.add.reduceat(~np.isnan(steps.ravel()), starts, dtype=np.int64)
        logs = np.log(spreads(steps, starts, series.resolution[rows]) / usual[rows])
        out[rows, series.groups.ravel()[starts]] = np.stack([logs, counts], axis=1)
    return out


def least_levels(excess: Floats) -> Floats:
    """(P, groups), from the `group_excess` (P, D, groups, 2): zero where there is no such floor."""
    logs, counts = np.moveaxis(excess, (3, 1), (0, 3))
    is_known = counts >= _FEWEST_STEPS
    median = median_of_observed(np.where(is_known, logs, np.nan))
    # The log of a level from m steps has a standard error of about 1 / sqrt(m).
    error = 1 / np.sqrt(np.maximum((counts * is_known).sum(axis=2), 1))
    is_shared = (is_known.sum(axis=2) > 1) & (median > np.maximum(_EVIDENCE * error, _LEAST_EXCESS))
    return np.where(is_shared, np.exp(median + error), 0.0)
