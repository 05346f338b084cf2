"""The detector without a window, written plainly: full matrices, no pruning, no tiles.

It takes the calibrated constants from the product (each series' unit and longest stretch, the
default penalty and the site thresholds), which depend on the noise model alone.
"""

from itertools import combinations, pairwise

import numpy as np
from scipy.stats import chi2

from xcpsi._core.segments.scaling import default_penalty, scaling_of
from xcpsi._core.segments.segmenter import Segmenter
from xcpsi._core.segments.sites import site_threshold

WINDOWS = [2, 4, 8, 16, 32, 64, 128]
LADDER = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256]
STEP = 2.0**-10


def bound_factor(n_observed, max_window):
    """M / w: two pairs of stretches for each place and any two rungs, over a share of 1%."""
    n_rungs = 1 + sum(rung < min(max_window, n_observed) for rung in LADDER)
    return 2 * n_observed * n_rungs**2 / 0.01


def objective(values, weights, penalties, cuts):
    """`penalties[k]` is for a change before the k-th value."""
    segments = [slice(*ends) for ends in pairwise([0, *cuts, len(values)])]
    gains = [(weights[part] @ values[part]) ** 2 / weights[part].sum() for part in segments]
    return sum(gains) - sum(penalties[cut] for cut in cuts)


def exhaustive_search(values, weights, penalties, min_size):
    places = range(1, len(values))
    feasible = (
        cuts
        for count in range(len(values) // min_size)
        for cuts in combinations(places, count)
        if min(np.diff([0, *cuts, len(values)])) >= min_size
    )
    return list(
        max(feasible, key=lambda cuts: objective(values, weights, penalties, cuts), default=())
    )


def optimal_partition(values, weights, penalties, min_size):
    n = len(values)
    sums, mass = (np.append(0, np.cumsum(part)) for part in (weights * values, weights))
    best, previous = np.append(0, np.full(n, -np.inf)), np.zeros(n + 1, int)
    for end in range(min_size, n + 1):
        starts = np.arange(end - min_size + 1)
        totals = best[starts] + (sums[end] - sums[starts]) ** 2 / (mass[end] - mass[starts])
        previous[end] = totals.argmax()
        best[end] = totals.max() - (penalties[end] if end < n else 0)
    cuts = [previous[n]]
    while cuts[0]:
        cuts.insert(0, previous[cuts[0]])
    return cuts[1:]


class SegmentOracle:
    """The noise of row i has the covariance `sigmas[i]`, and `xi` is the rows' correlation."""

    def __init__(self, xi, sigmas, min_size, max_window, penalty=None):
        self.xi, self.sigmas, self.min_size = xi, np.array(sigmas), min_size
        self.n_rows, n_points = self.sigmas.shape[:2]
        self.levels = np.sqrt(np.diagonal(self.sigmas, axis1=1, axis2=2))
        correlations = self.sigmas / self.levels[:, :, None] / self.levels[:, None]
        by_lag = [np.diagonal(correlations, lag, 1, 2).mean(axis=1) for lag in range(n_points)]
        self.scaling = scaling_of(np.transpose(by_lag), n_points, Segmenter(min_size, max_window))
        self.default = default_penalty(n_points, min_size)
        self.penalty = self.default if penalty is None else penalty

    def stretches(self, data, row, search=optimal_partition):
        """For each change of the row: before_start, before_stop, after_start, after_stop."""
        points = np.flatnonzero(~np.isnan(data[row]))
        by_location = self.penalties(data, row)
        penalties = [0] + [by_location[a + 1 : b + 1].min() for a, b in pairwise(points)]
        penalties = np.where(np.isinf(penalties), self.penalty, penalties)
        weights = (self.levels[row, points] * self.scaling.units[row]) ** -2.0
        knots = [0, *search(data[row, points], weights, penalties, self.min_size), len(points)]
        longest, found = self.scaling.max_windows[row], []
        for start, cut, stop in zip(knots, knots[1:], knots[2:], strict=False):
            before, after = (
                longest if length >= longest else max(rung for rung in LADDER if rung <= length)
                for length in (cut - start, stop - cut)
            )
            gap = min(before, after) // 4
            first, second = points[cut - before : cut - gap], points[cut + gap : cut + after]
            found.append((first[0], first[-1] + 1, second[0], second[-1] + 1))
        return found

    def line(self, data, row, stretches):
        """The effect, its standard error, and how the data moves for one more of those."""
        observed, contrast = ~np.isnan(data[row]), np.zeros(data.shape[1])
        for sign, part in ((-1, slice(*stretches[:2])), (1, slice(*stretches[2:]))):
            contrast[part] = sign * observed[part] / observed[part].sum()
        profile = self.sigmas[row] @ contrast
        std_error = np.sqrt(contrast @ profile)
        slopes = self.xi[row] * self.levels[:, 0] / self.levels[row, 0]
        return contrast @ np.nan_to_num(data[row]), std_error, np.outer(slopes, profile) / std_error

    def penalties(self, data, row):
        """By location; infinite away from the sites."""
        costs = np.full(data.shape[1], np.inf)
        if self.n_rows == 1:
            return costs
        kept = np.flatnonzero(~np.isnan(data).all(axis=0))
        evidence = self.evidence(data[:, kept], self.levels[:, kept], row)
        totals, threshold = evidence.sum(axis=1), site_threshold(self.n_rows - 1, len(kept))
        heights = totals.sum(axis=0) * (totals.max(axis=0) > threshold) / 3
        for t in np.flatnonzero(heights):
            n_carriers = (evidence[totals[:, t].argmax(), :, t] > 2).sum()
            share = (n_carriers - chi2.sf(4, 1) * (self.n_rows - 1)) / self.n_rows
            radius = WINDOWS[np.argmax(totals[:, t] > threshold)]
            if share >= 0.02:
                fall = heights[max(t - radius, 0) : t + radius + 1].max() - heights[t]
                costs[kept[t]] = min(self.default + 4, 3 + 2.5 * np.log(1 / share) + fall)
        return costs * self.penalty / self.default

    def evidence(self, data, levels, row):
        """(windows, other rows, locations)."""
        others, n_points = np.arange(self.n_rows) != row, data.shape[1]
        values, levels = data / self.levels[:, :1], levels / self.levels[:, :1]
        if (self.xi != np.eye(self.n_rows)).any():
            values = values - np.outer(self.xi[row], values[row])
        weights = np.where(np.isnan(values), 0, levels**-2.0)[others]
        weighted = weights * np.nan_to_num(values[others])
        offsets = np.subtract.outer(np.arange(n_points), np.arange(n_points))
        ceiling, highest, out = 10 + site_threshold(len(weights), n_points) / len(weights), 0, []
        for scale, window in enumerate(WINDOWS):
            sides = (offsets < 0) & (offsets >= -window), (offsets >= 0) & (offsets < window)
            with np.errstate(all="ignore"):
                before, after = (weighted @ side / (weights @ side) for side in sides)
                variance = sum(1 / (weights @ side) for side in sides)
                variance *= self.scaling.window_variances[others, scale, None]
                statistics = self.without_factors((after - before) / np.sqrt(variance), row)
            squares = np.round(np.nan_to_num(statistics) ** 2 / STEP) * STEP
            highest = np.maximum(highest, squares)
            blocks = np.arange(n_points) // window
            peaks = [
                highest[:, abs(blocks - block) <= 1].max(axis=1) for block in np.unique(blocks)
            ]
            excess = np.maximum(np.transpose(peaks)[:, blocks] - round(ceiling / STEP) * STEP, 0)
            out.append(np.maximum(squares - excess - 2, 0))
        return np.array(out)

    def without_factors(self, statistics, row):
        others = np.arange(self.n_rows) != row
        eigenvalues, vectors = np.linalg.eigh(self.xi)
        leading = vectors[:, eigenvalues > 1.5][:, ::-1][others, : (self.n_rows - 1) // 3]
        projection = leading @ np.linalg.pinv(leading)
        for _ in range(2):
            statistics = statistics - projection @ np.nan_to_num(statistics).clip(-3, 3)
        residual = (self.xi - np.outer(self.xi[row], self.xi[row]))[others][:, others]
        rest = np.eye(self.n_rows - 1) - projection
        return statistics / np.sqrt(np.diagonal(rest @ residual @ rest))[:, None]
