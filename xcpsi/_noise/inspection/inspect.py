"""The steps of the inspection, for a block of whole series."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._noise.inspection.cohort_levels import cell_excess
from xcpsi._noise.inspection.level_search import noise_levels, relative_levels
from xcpsi._noise.inspection.outliers import LEAST_DISTANCE, outliers
from xcpsi._noise.inspection.readings import readings_of
from xcpsi._noise.inspection.spread import spreads

_HIGHEST_SPIKE = 1e30  # standard deviations, so that its fourth power is a number


class Traits(NamedTuple):
    """Of R series."""

    resolution: Floats
    usual: Floats  # the standard deviation at level 1; infinite if the series never moves
    is_staircase: Bools
    ends_on_outlier: Bools
    # (R, 3): what the skipped points add to the second, third and fourth cumulant of the noise if
    # they are kept, in units of its standard deviation
    kept: Floats


class Inspection(NamedTuple):
    skipped: Bools  # (R, n)
    unread: Bools  # (R, n): no readings with noise, whatever the background
    unmeasured: Bools  # (R, n): skipped, or levels without noise, which tell nothing of it
    fill_values: Floats  # the distinct ones
    levels: Floats | None  # (R, n): relative to each series' usual level; None if they are all 1
    excess: Floats  # see `cell_excess`
    traits: Traits


def inspect(
    values: Floats,
    groups: Ints,
    cells: Ints | None = None,
    background: Floats | None = None,
    keeps: bool = False,
) -> Inspection:
    """`groups` (n) numbers the sequence of each point, and `cells` its cell. Both ascend.

    Outliers and levels are those of the values less the `background` (R, n), which is finite
    wherever they are. If the analysis `keeps` all points, no value is a fill value.
    """
    series, resolution, unread, fills, runs = readings_of(values, groups, has_codes=not keeps)
    if background is not None:
        rest = series.values - np.take_along_axis(background, series.points, 1)
        series = replace(series, values=rest)
    starts, near = noise_levels(series, resolution)
    # An outlier is compared with points two away, which in a wandering series lie further off.
    far = np.maximum(near, spreads(series.differences(2), starts, resolution))[1]
    spread = np.repeat(far, np.diff(starts, append=values.size)).reshape(values.shape)
    places, distances = outliers(series, spread)
    rows, points = np.divmod(places, values.shape[1])
    skipped, unread = unread, unread | runs.is_staircase[:, None]
    skipped[rows, series.points[rows, points]] = True
    ends_on_outlier = np.bincount(rows, points == series.counts[rows] - 1, len(values)) > 0

    kept = np.zeros((len(values), 3))
    if keeps:
        heights = distances / near[0, np.searchsorted(starts, places, "right") - 1]
        powers = heights.clip(-_HIGHEST_SPIKE, _HIGHEST_SPIKE)[:, None] ** [2, 3, 4]
        np.add.at(kept, rows, powers / series.counts[rows, None])
        # A reading that is held k times weighs in a mean as k readings of k times the variance.
        kept[:, 0] += runs.holds - 1
    else:
        # Their like remain wherever high neighbours hid them, and those places get selected.
        kept[:, 2] = LEAST_DISTANCE**4 * np.bincount(rows, 1 / series.counts[rows], len(values))
    levels, usual = relative_levels(series, starts, near[0])
    excess = np.zeros((len(values), 1, 2))
    if cells is not None:
        excess = cell_excess(series, resolution, usual, cells)
    traits = Traits(resolution, usual, runs.is_staircase, ends_on_outlier, kept)
    return Inspection(skipped, unread, skipped | runs.exact, fills, levels, excess, traits)
