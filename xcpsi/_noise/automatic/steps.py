"""The changes that are kept out of the noise estimate.

Steps and waves compete from below. The sample is first cut as if its noise were white. What is
left within the segments gives a shape, under which the weakest cuts no longer stand out, and
without those the shape is fitted again. Real steps leave white noise, and stay. A wave shows
within the segments, and takes its cuts back.
"""

import numpy as np

from xcpsi._core.segments.partition import Discounts, changes_of, series_of, sweep_series
from xcpsi._core.segments.residuals import Correlation
from xcpsi._core.segments.scaling import SCALES, default_penalty
from xcpsi._core.segments.sites import Cohort, find_discounts
from xcpsi._core.types import Floats, Ints
from xcpsi._noise.automatic.sample import Sample

_MIN_SIZE = 3  # Shorter events are the noise's tails.
# Over the detector's penalty. Noise then seldom gets a cut, which would lower its estimate.
_EXTRA_PENALTY = 3.0
_CLEAR_SITE = 0.75  # the largest share of the penalty at a site that every component is cut at


def first_cuts(sample: Sample) -> Ints:
    n_series, n_points = sample.values.shape
    rows, borders = np.divmod(sample.fixed_cuts, n_points)
    free = Discounts(rows, borders, np.zeros(len(rows)))
    penalties = np.full(n_series, _penalty(sample))
    series = series_of(sample.values, sample.levels, np.ones(n_series), penalties, free)
    changes = changes_of(series, sweep_series(series, _MIN_SIZE), _MIN_SIZE)
    cuts = changes.series * n_points + series.points[changes.series, changes.knots[:, 1]]
    return np.setdiff1d(cuts, sample.fixed_cuts, assume_unique=True)


def standing_cuts(sample: Sample, cuts: Ints, variances: Floats) -> Ints:
    """Those that stand out at some scale from noise with these `variances` (R, scales)."""
    while True:
        heights = _heights(sample, cuts, variances)
        # Two neighbours limit each other's windows, so only the weaker of them goes at a time.
        ranks = np.pad(heights, 1, constant_values=np.inf)
        is_first = np.diff(cuts // sample.values.shape[1], prepend=-1, append=-1) != 0
        is_least = (is_first[:-1] | (heights < ranks[:-2])) & (
            is_first[1:] | (heights <= ranks[2:])
        )
        falls = is_least & (heights < _penalty(sample))
        if not falls.any():
            return cuts
        cuts = cuts[~falls]


def shared_cuts(sample: Sample, rows: Ints, variances: Floats, factors: Floats) -> Ints:
    """At the sites of one problem's `rows`, where a change may be too weak to see in any one."""
    n_points = sample.values.shape[1]
    scales = np.minimum(np.log2(SCALES).astype(int), variances.shape[1] - 1)
    own = 1 - np.square(factors).sum(axis=0)
    correlation = Correlation(own, factors) if len(factors) else None
    # The pieces are centred, and a false site at a border between them does no harm.
    cohort = Cohort(
        sample.values[rows], sample.levels[rows], variances[rows][:, scales], correlation
    )
    found = find_discounts(cohort, n_points, default_penalty(n_points, _MIN_SIZE), one_by_one=False)
    found = found.subset(found.shares <= _CLEAR_SITE)
    return rows[found.series] * n_points + found.locations


def _penalty(sample: Sample) -> float:
    return default_penalty(sample.values.shape[1], _MIN_SIZE) + _EXTRA_PENALTY


def _heights(sample: Sample, cuts: Ints, variances: Floats) -> Floats:
    """The largest squared statistic of each cut, over windows that stop at its neighbours."""
    rows, starts, stops = sample.segments(cuts)
    after = np.searchsorted(rows * sample.values.shape[1] + starts, cuts)
    sizes = 2 ** np.arange(variances.shape[1] + 1)
    rows, middle = rows[after, None], starts[after, None]
    first = np.maximum(middle - sizes, starts[after - 1, None])
    last = np.minimum(middle + sizes, stops[after, None])
    (before, beyond), (earlier, later) = (
        (each[rows, middle] - each[rows, first], each[rows, last] - each[rows, middle])
        for each in sample.totals
    )
    squares = np.square(later * before - earlier * beyond)
    squares /= np.maximum(before * beyond * (before + beyond), 1e-300)
    # Windows of unequal length vary about as two of their mean length do, or less.
    scales = np.minimum(np.log2((last - first) / 2).round().astype(int), variances.shape[1] - 1)
    return (squares / variances[rows, scales]).max(axis=1)
