"""The steps of the inspection, for a block of whole series."""

from typing import NamedTuple

import numpy as np

from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._noise.inspection.cohort_levels import cell_excess
from xcpsi._noise.inspection.dead import interpolated, stuck
from xcpsi._noise.inspection.fills import fill_values
from xcpsi._noise.inspection.levels import noise_levels
from xcpsi._noise.inspection.outliers import outliers
from xcpsi._noise.inspection.packed import Packed
from xcpsi._noise.inspection.spread import spreads

# A level's variance is raised by this over the root of its number of points, which is about one
# standard error: a short stretch is singled out because it looks unusual.
_LEVEL_MARGIN = 2.0
# A series' usual level is this quantile of its points' levels. It is low, so that a model from
# quiet reference data goes with the quiet part of a series, and is scaled up for the rest.
_USUAL = 0.25


class Inspection(NamedTuple):
    skipped: Bools  # (R, n)
    fill_values: Floats  # the distinct ones among those
    outlying: Floats  # (R): the share of the live points that are outliers
    excess: Floats  # see `cell_excess`
    usual: Floats  # (R): the standard deviation at level 1; infinite if the series never moves
    levels: Floats | None  # (R, n): relative to each series' usual level; None if they are all 1


def inspect(values: Floats, groups: Ints, cells: Ints | None = None) -> Inspection:
    """`groups` (n) numbers the sequence of each point, and `cells` its cell. Both ascend."""
    series, skipped = Packed.of(values, groups), np.zeros(values.shape, bool)

    def skip(found: Bools) -> None:
        rows, places = np.divmod(np.flatnonzero(found), values.shape[1])
        skipped[rows, series.points[rows, places]] = True

    is_fill = fill_values(series)
    fills = np.unique(series.values[is_fill])
    skip(is_fill)
    series = series.without(is_fill)
    is_dead = stuck(series) | interpolated(series)
    skip(is_dead)
    series = series.without(is_dead)

    starts, near = noise_levels(series)
    lengths, rows = np.diff(starts, append=values.size), starts // values.shape[1]
    # An outlier is compared with points two away, which in a wandering series lie further off.
    second_steps = series.differences(2)
    far = spreads(second_steps, starts, series.resolution[rows])
    spread = np.repeat(np.maximum(near, far), lengths).reshape(values.shape)
    is_outlier = outliers(series, spread, second_steps)
    skip(is_outlier)
    outlying = np.count_nonzero(is_outlier, axis=1) / np.maximum(series.counts, 1)
    levels, usual = _levels(series, starts, near)
    excess = np.zeros((len(values), 1, 2)) if cells is None else cell_excess(series, usual, cells)
    return Inspection(skipped, fills, outlying, excess, usual, levels)


def _levels(series: Packed, starts: Ints, spread: Floats) -> tuple[Floats | None, Floats]:
    """The level of each point, and each series' standard deviation at its usual level."""
    n_series, n_points = series.values.shape
    if len(starts) == n_series:
        return None, spread
    rows, places = np.divmod(starts, n_points)
    counts = np.add.reduceat(~np.isnan(series.values.ravel()), starts, dtype=np.int64)
    widened = spread * np.sqrt(1 + _LEVEL_MARGIN / np.sqrt(np.maximum(counts, 1)))
    order = np.lexsort([widened, rows])
    wanted = np.cumsum(series.counts) - (1 - _USUAL) * series.counts
    usual = order[np.searchsorted(np.cumsum(counts[order]), wanted)]
    levels = np.ones(len(starts))
    np.divide(widened, widened[usual][rows], out=levels, where=np.bincount(rows)[rows] > 1)
    firsts = rows * n_points + series.points[rows, places] * (places > 0)
    lengths = np.diff(firsts, append=series.values.size)
    return np.repeat(levels, lengths).reshape(n_series, n_points), spread[usual]
