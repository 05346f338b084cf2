"""The noise variance of the window statistic, for each series' own gaps and levels."""

import numpy as np

from xcpsi._core.arrays import opens_run
from xcpsi._core.jit import kernel
from xcpsi._core.types import Bools, Floats, Ints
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
    levels: Floats | None = None,
) -> Floats:
    """(B, M, D): the variance at each column, in O(L) each where it is not the usual one.

    The covariance of the points t and t - lag of a series is its `autocovariance` (B, D, 2L) times
    ``local_factor[start + t, lag]``, times the `levels` (B, n, D) of both points. `counts` is as
    from `running_counts`.
    """
    n_blocks, n_knots, n_components = counts.shape
    n_columns = n_knots - 2 * window
    out = np.empty((n_blocks, n_columns, n_components))
    out[:] = complete_variance(autocovariance, window, tolerance)[:, None]
    n_observed = counts[:, -1]
    uneven = (n_observed > 0) & ((n_observed < n_knots - 1) | (len(local_factor) > 1))
    patches = np.argwhere(uneven)
    patches = np.hstack([patches, np.tile([0, n_columns], (len(patches), 1))])
    if levels is None:
        levels = np.ones((n_blocks, 1, n_components))
    else:
        out *= np.square(levels[:, :n_columns])
        patches = np.vstack([patches, _across_steps(levels, ~uneven, 2 * window)])
    offsets = np.array([0, *range(window - tolerance, window + tolerance + 1), 2 * window])
    weights = np.empty((n_columns, len(offsets)))
    noise, buffers = (autocovariance, local_factor, starts, levels), np.empty((2, n_knots))
    _variance(np.ascontiguousarray(patches), counts, *noise, offsets, weights, buffers, out)
    return out


def _across_steps(levels: Floats, wanted: Bools, span: int) -> Ints:
    """The patches of the columns whose windows hold more than one level, in the wanted series."""
    n_points = levels.shape[1]
    is_step = (levels[:, 1:] != levels[:, :-1]) & wanted[:, None]
    series, before = np.divmod(np.flatnonzero(is_step.transpose(0, 2, 1)), n_points - 1)
    # Steps less than a window apart share a patch.
    opens = opens_run(series) | (np.diff(before, prepend=0) >= span)
    closes = np.roll(opens, -1)
    first = np.maximum(before[opens] + 2 - span, 0)
    stop = np.minimum(before[closes], n_points - span) + 1
    return np.column_stack([*np.divmod(series[opens], levels.shape[2]), first, stop])


@kernel
def _variance(
    patches: Ints,
    counts: Floats,
    autocovariance: Floats,
    local_factor: Floats,
    starts: Ints,
    levels: Floats,
    offsets: Ints,
    weights: Floats,
    buffers: Floats,
    out: Floats,
) -> None:
    """A patch is a block, a component, and the first and the stop of a range of columns."""
    # The statistic weighs the running sums at a few knots, with weights that add up to zero. Its
    # variance is thus -sum(w[j] w[k] var(sum of the points between the knots j < k)).
    n_offsets = weights.shape[1]
    span = offsets[n_offsets - 1]
    level_of, variance_from = buffers[0], buffers[1]
    for index in range(patches.shape[0]):
        patch = patches[index]
        block, i, left, right = patch[0], patch[1], patch[2], patch[3]
        for column in range(left, right):
            n_all = counts[block, column + span, i] - counts[block, column, i]
            first = last = 0.0
            for knot in range(1, n_offsets - 1):
                n_left = counts[block, column + offsets[knot], i] - counts[block, column, i]
                weight = 1.0 / np.sqrt(n_left * (n_all - n_left) * n_all)
                weights[column, knot] = n_all * weight
                first -= (n_all - n_left) * weight
                last -= n_left * weight
            weights[column, 0], weights[column, n_offsets - 1] = first, last
            out[block, column, i] = 0.0

        by_lag = autocovariance[block, i]
        for point in range(left, right + span - 1):
            # Extend variance_from[a], the variance of the sum from point a, by this point.
            level_of[point] = variance_from[point] = 0.0  # A missing point has no level.
            if counts[block, point + 1, i] > counts[block, point, i]:
                level = level_of[point] = levels[block, point if levels.shape[1] > 1 else 0, i]
                factor = local_factor[starts[block] + point if local_factor.shape[0] > 1 else 0]
                added = -level * level * by_lag[0] * factor[0]  # The loop counts lag 0 twice.
                for lag in range(min(span, point + 1 - left)):
                    added += 2 * level * level_of[point - lag] * by_lag[lag] * factor[lag]
                    variance_from[point - lag] += added
            for knot in range(1, n_offsets):
                column = point + 1 - offsets[knot]
                if left <= column < right:
                    total = 0.0
                    for earlier in range(knot):
                        total += weights[column, earlier] * variance_from[column + offsets[earlier]]
                    out[block, column, i] -= weights[column, knot] * total
