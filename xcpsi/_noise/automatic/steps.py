"""The changes that are kept out of the noise estimate.

The sample is first cut as if its noise were white. What is left within the segments gives a shape,
under which the weakest cuts no longer stand out, and without those the shape is fitted again. Real
steps leave white noise, and stay. A wave shows within the segments, and takes its cuts back. One
that was cut too finely to show gets a second chance, in a contest of likelihood.
"""

import numpy as np

from xcpsi._core.segments.partition import best_cuts
from xcpsi._core.segments.scaling import default_penalty
from xcpsi._core.types import Floats, Ints
from xcpsi._noise.automatic.sample import Sample
from xcpsi._noise.automatic.shapes import Shapes, fit_shapes

_MIN_SIZE = 3  # Shorter events are the noise's tails.
# Over the detector's penalty. Noise then seldom gets a cut, which would lower its estimate.
_EXTRA_PENALTY = 3.0
_MOST_ROUNDS = 8  # Most samples settle in three.
_LEAST_HEIGHT = 4.0  # of a squared statistic, beyond the price of naming the cut's place
_CERTAIN = 2.0  # times the least height of a lone cut
_BEYOND_WAVES = 8.0  # times the penalty: a wave that hides in its segments makes no higher cut
# Twice the log likelihood that a step pays for its height, besides naming its place.
_PRICE_OF_HEIGHT = 6.0
# A few weak steps and a weak drift look alike, and steps are what is sought. So they give way only
# to noise that fits better by this much.
_MARGIN = 14.0
# In a cohort of this many, a cut must stand out from a wave that all but this share of them have.
_COHORT, _FLOOR_QUANTILE = 8, 0.25


def steps_and_shapes(sample: Sample, n_components: int) -> tuple[Ints, Shapes]:
    n_series, n_points = sample.values.shape

    def shapes_given(cuts: Ints, priors: Floats | None = None) -> Shapes:
        return fit_shapes(sample.energies(cuts), sample.density, n_components, priors)

    def settled(cuts: Ints) -> tuple[Ints, Shapes]:
        shapes = shapes_given(cuts)
        for _ in range(_MOST_ROUNDS):
            standing = _standing_cuts(sample, cuts, _as_wavy_as_most(shapes, n_components))
            if len(standing) == len(cuts):
                break
            cuts, shapes = standing, shapes_given(standing)
        return cuts, shapes

    cuts, shapes = settled(_first_cuts(sample))
    high = cuts[_heights(sample, cuts, shapes.observed) > _BEYOND_WAVES * _penalty(sample)]
    if len(high) == len(cuts):
        return cuts, shapes
    rivals = _standing_cuts(sample, cuts, shapes_given(high, shapes.priors).observed)
    if len(rivals) == len(cuts):
        return cuts, shapes
    rival_shapes = shapes_given(rivals, shapes.priors)
    n_cuts, n_rivals, n_high = (
        np.bincount(each // n_points, minlength=n_series) for each in (cuts, rivals, high)
    )
    prices = (n_cuts - n_rivals) * (2 * np.log(n_points / (1 + n_high)) + _PRICE_OF_HEIGHT)
    gives_way = shapes.misfits - rival_shapes.misfits + prices > _MARGIN
    kept = np.union1d(rivals, cuts[~gives_way[cuts // n_points]])
    return (cuts, shapes) if len(kept) == len(cuts) else settled(kept)


def _as_wavy_as_most(shapes: Shapes, n_components: int) -> Floats:
    """(R, scales). One series' wave can be cut away whole, where a cohort's cannot."""
    if n_components < _COHORT:
        return shapes.observed
    cohorts = shapes.observed.reshape(-1, n_components, shapes.observed.shape[1])
    floors = np.quantile(cohorts / cohorts[:, :, :1], _FLOOR_QUANTILE, axis=1, keepdims=True)
    return np.maximum(cohorts, cohorts[:, :, :1] * floors).reshape(shapes.observed.shape)


def _first_cuts(sample: Sample) -> Ints:
    found = best_cuts(sample.values, 1, _penalty(sample), _MIN_SIZE, sample.borders, sample.levels)
    cuts = np.ravel_multi_index(found, sample.values.shape)
    return np.setdiff1d(cuts, sample.fixed_cuts, assume_unique=True)


def _standing_cuts(sample: Sample, cuts: Ints, variances: Floats) -> Ints:
    """Those that stand out at some scale from noise with these `variances` (R, scales)."""
    n_points = sample.values.shape[1]
    while True:
        heights = _heights(sample, cuts, variances)
        # Two neighbours limit each other's windows, so only the weaker of them goes at a time.
        ranks = np.pad(heights, 1, constant_values=np.inf)
        is_first = np.diff(cuts // n_points, prepend=-1, append=-1) != 0
        is_least = (is_first[:-1] | (heights < ranks[:-2])) & (
            is_first[1:] | (heights <= ranks[2:])
        )
        # A step is the more credible the more of them its series has that are beyond doubt.
        rows, alone = cuts // n_points, 2 * np.log(n_points) + _LEAST_HEIGHT
        n_certain = np.bincount(rows, heights > _CERTAIN * alone)[rows]
        falls = is_least & (heights < alone - 2 * np.log1p(n_certain))
        if not falls.any():
            return cuts
        cuts = cuts[~falls]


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
