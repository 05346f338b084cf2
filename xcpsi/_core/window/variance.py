"""The noise variance of the window statistic, for each series' own gaps."""

import math

import numpy as np

from xcpsi._core.jit import kernel
from xcpsi._core.types import Floats, Ints
from xcpsi._core.window.filter import filter_taps


def complete_variance(autocovariance: Floats, window: int, tolerance: int) -> Floats:
    """The variance under stationary noise without gaps. The last axis holds 2L lags."""
    taps = filter_taps(window, tolerance)
    overlap = np.correlate(taps, taps, "full")[len(taps) - 1 :]
    overlap[1:] *= 2
    return (autocovariance * overlap).sum(axis=-1)


def local_variance(
    counts: Floats,
    autocovariance: Floats,
    local_factor: Floats,
    starts: Ints,
    window: int,
    tolerance: int,
) -> Floats:
    """(B, M, D): the variance at each column, in O(L) each.

    The covariance of the points t and t - lag of a series is its `autocovariance` (B, D, 2L) times
    ``local_factor[start + t, lag]``. `counts` is as from `running_counts`.
    """
    n_blocks, n_knots, n_components = counts.shape
    n_columns = n_knots - 2 * window
    out = np.empty((n_blocks, n_columns, n_components))
    out[:] = complete_variance(autocovariance, window, tolerance)[:, None]
    n_observed = counts[:, -1]
    uneven = (n_observed > 0) & ((n_observed < n_knots - 1) | (len(local_factor) > 1))
    offsets = np.array([0, *range(window - tolerance, window + tolerance + 1), 2 * window])
    weights = np.empty((n_columns, len(offsets)))
    series = np.ascontiguousarray(np.argwhere(uneven))
    buffers = np.empty((2, n_knots))
    _variance(series, counts, autocovariance, local_factor, starts, offsets, weights, buffers, out)
    return out


@kernel
def _variance(
    series: Ints,
    counts: Floats,
    autocovariance: Floats,
    local_factor: Floats,
    starts: Ints,
    offsets: Ints,
    weights: Floats,
    buffers: Floats,
    out: Floats,
) -> None:
    # The statistic weighs the running sums at a few knots, with weights that add up to zero. Its
    # variance is thus -sum(w[j] w[k] var(sum of the points between the knots j < k)).
    n_columns, n_offsets = weights.shape
    span = offsets[n_offsets - 1]
    observed, variance_from = buffers[0], buffers[1]
    for index in range(series.shape[0]):
        block, i = series[index, 0], series[index, 1]
        for column in range(n_columns):
            n_all = counts[block, column + span, i] - counts[block, column, i]
            first = last = 0.0
            for knot in range(1, n_offsets - 1):
                n_left = counts[block, column + offsets[knot], i] - counts[block, column, i]
                weight = 1.0 / math.sqrt(n_left * (n_all - n_left) * n_all)
                weights[column, knot] = n_all * weight
                first -= (n_all - n_left) * weight
                last -= n_left * weight
            weights[column, 0], weights[column, n_offsets - 1] = first, last
            out[block, column, i] = 0.0

        by_lag = autocovariance[block, i]
        for point in range(counts.shape[1] - 1):
            # Extend variance_from[a], the variance of the sum from point a, by this point.
            observed[point] = counts[block, point + 1, i] - counts[block, point, i]
            variance_from[point] = 0.0
            if observed[point] > 0:
                factor = local_factor[starts[block] + point if local_factor.shape[0] > 1 else 0]
                added = -by_lag[0] * factor[0]
                for lag in range(span if span <= point else point + 1):
                    added += 2 * observed[point - lag] * by_lag[lag] * factor[lag]
                    variance_from[point - lag] += added
            for knot in range(1, n_offsets):
                column = point + 1 - offsets[knot]
                if 0 <= column < n_columns:
                    total = 0.0
                    for earlier in range(knot):
                        total += weights[column, earlier] * variance_from[column + offsets[earlier]]
                    out[block, column, i] -= weights[column, knot] * total
