"""Points that lie far from the median of those around them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import bdtrc, ndtr

from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._noise.inspection.packed import Packed
from xcpsi._noise.inspection.runs import CHANCE, SHORTEST_LEVEL

LEAST_DISTANCE = 4.0  # standard deviations
# In Gaussian noise a large distance is nearly normal, with this mean and standard deviation.
_NULL_MEAN, _NULL_SPREAD = -0.3, 1.15
# A series loses its far points only if one is as rare as this. A clean one then keeps all as a
# rule, while one with spikes also loses the moderate ones.
_FALSE_SHARE = 0.05
_REACHES = np.arange(SHORTEST_LEVEL - 1, 17)


def outliers(series: Packed, spread: Floats) -> tuple[Ints, Floats]:
    """Their flat places and signed distances. `spread` (R, n) is the noise at each point.

    A median that reaches k points to each side follows a segment of k + 1. It reaches so far that
    the series' outliers make no such segment by chance.
    """
    n_series, n_points = series.values.shape
    distances = np.zeros(series.values.shape)
    _measure(series, spread, _REACHES[0], np.ones(n_series, bool), distances)
    places = _discoveries(distances, spread, series.counts)
    rates = np.bincount(places // n_points, minlength=n_series) / np.maximum(series.counts, 1)
    clusters = series.counts[:, None] * bdtrc(_REACHES, 2 * _REACHES + 1, rates[:, None])
    reaches = _REACHES[np.count_nonzero(clusters[:, :-1] > CHANCE, axis=1)]
    for reach in np.setdiff1d(reaches, _REACHES[0]):
        _measure(series, spread, reach, reaches == reach, distances)
        places = _discoveries(distances, spread, series.counts)
    return places, distances.flat[places]


def _measure(series: Packed, spread: Floats, reach: int, rows: Bools, distances: Floats) -> None:
    """Fill in the `distances` from the median in these rows, wherever they can be large."""
    n_points, width = series.values.shape[1], 2 * reach + 1
    values, least = series.values[rows], LEAST_DISTANCE * spread.min(axis=1, keepdims=True)[rows]
    suspect = np.zeros(values.shape, bool)
    for lag in range(1, reach + 1):
        is_far = np.abs(values[:, lag:] - values[:, :-lag]) > least
        suspect[:, lag:] |= is_far
        suspect[:, :-lag] |= is_far
    own, points = np.divmod(np.flatnonzero(suspect), n_points)
    places = np.flatnonzero(rows)[own] * n_points + points
    # At either end of a sequence, the window keeps its width and lies to one side.
    starts, stops = series.sequences_at(places)
    fits = stops - starts >= width
    if fits.any():
        firsts = np.clip(places - reach, starts, stops - width)[fits]
        windows = sliding_window_view(series.values.ravel(), width)[firsts]
        windows.sort()
        distances.flat[places[fits]] = series.values.flat[places[fits]] - windows[:, reach]


def _discoveries(distances: Floats, spread: Floats, counts: Ints) -> Ints:
    places = np.flatnonzero(np.abs(distances) > LEAST_DISTANCE * spread)
    heights = np.abs(distances.flat[places]) / spread.flat[places]
    rows = places // spread.shape[1]
    by_chance = 2 * ndtr((_NULL_MEAN - heights) / _NULL_SPREAD) * counts[rows]
    return places[np.isin(rows, rows[by_chance <= _FALSE_SHARE])]
