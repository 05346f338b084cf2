"""Runs of one or two points that lie far from the points on both sides."""

import numpy as np
from scipy.special import ndtr

from xcpsi._core.types import Bools, Floats
from xcpsi._noise.inspection.packed import Packed, neighbours

_LEAST_DISTANCE = 4.0  # in standard deviations, from the median of three points on either side
_LEAST_STEPS = 3.5  # the same in steps of the resolution, so that a count of 1 to 3 is no outlier
# In Gaussian noise that distance is nearly normal, with this mean and standard deviation.
_NULL_MEAN, _NULL_SPREAD = -0.38, 1.14
# The false discovery rate within a series. A clean one then keeps all its points as a rule, while
# one with many spikes also loses the moderate ones.
_FALSE_SHARE = 0.05
_SIDE = np.arange(1, 4)


def outliers(series: Packed, spread: Floats, second_steps: Floats) -> Bools:
    """`spread` is the noise at each point, and `second_steps` the differences at lag 2."""
    shape, values = series.values.shape, series.values.ravel()
    limit = np.maximum(_LEAST_DISTANCE * spread, _LEAST_STEPS * series.resolution[:, None])
    # A point that is far from the median of three is far from one of the nearest two.
    suspect, least = np.zeros(len(values), bool), limit.min(axis=1, keepdims=True)
    for lag, differences in ((1, series.steps), (2, second_steps)):
        far = np.flatnonzero(np.abs(differences) > least)
        for ends in (far, far + lag):
            suspect[ends] |= np.abs(differences.flat[far]) > limit.flat[ends]
    places = np.flatnonzero(suspect)
    rows = places // shape[1]
    owners = (series.groups + (np.arange(shape[0]) * shape[1])[:, None]).ravel()
    sides = np.stack([neighbours(values, owners, places, side * _SIDE) for side in (-1, 1)])
    sides = values[places, None] - sides

    # A side with fewer than three points has no say.
    distances = np.where(np.isnan(sides).any(axis=2), np.nan, np.sort(sides)[:, :, 1])
    low, high = np.fmin.reduce(distances), np.fmax.reduce(distances)
    distance = np.where(low > 0, low, np.where(high < 0, high, 0.0))
    # Three or more points together are a segment.
    alike = sides * np.sign(distance)[:, None] < np.abs(distance)[:, None] / 2
    is_short = np.cumprod(alike, axis=2).sum(axis=(0, 2)) < 2
    found = is_short & (np.abs(distance) > limit.ravel()[places])
    places, rows, heights = (
        places[found],
        rows[found],
        np.abs(distance[found]) / spread.ravel()[places[found]],
    )

    order = np.lexsort([-heights, rows])
    places, rows, heights = places[order], rows[order], heights[order]
    ranks = np.arange(1, len(rows) + 1) - np.searchsorted(rows, rows)
    by_chance = 2 * ndtr((_NULL_MEAN - heights) / _NULL_SPREAD) * series.counts[rows]
    n_taken = np.zeros(shape[0], np.int64)
    np.maximum.at(n_taken, rows, ranks * (by_chance <= _FALSE_SHARE * ranks))
    mask = np.zeros(shape, bool)
    mask.ravel()[places[ranks <= n_taken[rows]]] = True
    return mask
