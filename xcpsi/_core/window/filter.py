"""The window statistic: a filter of each series that skips its missing points."""

import math

import numpy as np

from xcpsi._core.jit import kernel
from xcpsi._core.types import Bools, Floats


def filter_taps(window: int, tolerance: int, observed: Bools | None = None) -> Floats:
    """The 2L weights of the window statistic, by default with every point observed."""
    observed = np.ones(2 * window, bool) if observed is None else observed
    splits = np.arange(window - tolerance, window + tolerance + 1)[:, None]
    before = np.cumsum(observed, dtype=float)[splits - 1]
    after = observed.sum() - before
    taps = np.where(np.arange(2 * window) < splits, after, -before)
    return observed * (taps / np.sqrt(before * after * (before + after))).sum(axis=0)


def running_counts(values: Floats) -> Floats | None:
    """(B, n + 1, D): the number of observed points before each point. None if all are observed."""
    missing = np.isnan(values)
    if not missing.any():
        return None
    counts = np.zeros((values.shape[0], values.shape[1] + 1, values.shape[2]))
    np.cumsum(~missing, axis=1, out=counts[:, 1:])
    return counts


def apply_filter(
    values: Floats, counts: Floats | None, scale: Floats, window: int, tolerance: int
) -> Floats:
    """(B, M, D): the window statistics of `values` (B, n, D), times `scale` (B, M or 1, D).

    NaN where a side of the contrast has no observed point.
    """
    n_blocks, n_points, n_components = values.shape
    out = np.empty((n_blocks, n_points - 2 * window + 1, n_components))
    sums = np.zeros((n_points + 1, n_components))
    counts = np.empty((0, 0, 0)) if counts is None else counts
    _filter(values, counts, scale, window, tolerance, np.empty(n_components), sums, out)
    return out


@kernel
def _filter(
    values: Floats,
    counts: Floats,
    scale: Floats,
    window: int,
    tolerance: int,
    centre: Floats,
    sums: Floats,
    out: Floats,
) -> None:
    n_blocks, n_points, n_components = values.shape
    complete = counts.shape[0] == 0
    span = 2 * window
    for block in range(n_blocks):
        # Centring keeps a large offset out of the running sums.
        for i in range(n_components):
            first = 0
            while first < n_points - 1 and math.isnan(values[block, first, i]):
                first += 1
            centre[i] = values[block, first, i]
        for point in range(n_points):
            row, previous, current = values[block, point], sums[point], sums[point + 1]
            for i in range(n_components):
                step = row[i] - centre[i]
                current[i] = previous[i] + (step if step == step else 0.0)

        for column in range(out.shape[1]):
            result, start, end = out[block, column], sums[column], sums[column + span]
            for i in range(n_components):
                result[i] = 0.0
            for before in range(window - tolerance, window + tolerance + 1):
                middle = sums[column + before]
                if complete:
                    weight = 1.0 / math.sqrt(float(before) * (span - before) * span)
                    left, whole = span * weight, before * weight
                    for i in range(n_components):
                        result[i] += left * (middle[i] - start[i]) - whole * (end[i] - start[i])
                    continue
                n_start, n_end = counts[block, column], counts[block, column + span]
                n_middle = counts[block, column + before]
                for i in range(n_components):
                    n_left, n_all = n_middle[i] - n_start[i], n_end[i] - n_start[i]
                    product = n_left * (n_all - n_left) * n_all
                    # The same arithmetic as above, so that gaps elsewhere do not change a bit.
                    weight = 1.0 / math.sqrt(product) if product > 0 else math.nan
                    left, whole = n_all * weight, n_left * weight
                    result[i] += left * (middle[i] - start[i]) - whole * (end[i] - start[i])
            factor = scale[block, column if scale.shape[1] > 1 else 0]
            for i in range(n_components):
                result[i] *= factor[i]
