"""What the noise model decides: the default penalty, each series' unit, and how far tests reach."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from xcpsi._core.segments.segmenter import GAP_DIVISOR, LADDER, Segmenter
from xcpsi._core.tails import KURTOSIS, SKEWNESS, effects_at
from xcpsi._core.types import Floats, Ints

# The screening is generous because the test pays for it: 5% of these become false calls.
CANDIDATES_IN_NOISE = 0.15
# Siegmund's constant: a random walk passes a level by this many of its steps' standard deviations.
OVERSHOOT = 0.583
_NEWTON_STEPS = 12  # They converge to rounding error in about eight.
# A stretch twice as long must lower the variance by 7%. Under drift a short one is the better.
_PRICE_OF_LENGTH = 0.1
# What an estimate takes for drift may be steps too many to tell apart, and a unit that allowed for
# all of it would hide every short segment. So it counts only up to 2.5 times the variance at a
# window of 16, which leaves a wave whole, as long as true drift would then make few candidates.
_MOST_DRIFT, _WAVE_WINDOWS, _CANDIDATES_IN_DRIFT = 2.5, 2 ** np.arange(5), 3.0
# It may make more if, up to a window of 4, the variance grows as little as steps make it grow.
_MOSTLY_WHITE, _CANDIDATES_IN_STEPS = 3.0, 30.0
# The short false segments that heavy tails may add. Long ones have no such tails, and a variance
# of more than this many times its own would hide them.
_CANDIDATES_IN_TAILS, _MOST_FOR_TAILS = 3.0, 2.5
_SHORTEST_LIMIT = 8  # It leaves a gap of two points on each side, as real changes take a few.
_DEFAULT_WINDOWS = (192, 1024)  # The least tests a step of a third of a standard deviation.
SCALES = 2 ** np.arange(1, 8)  # the windows at which series are evidence for each other


class Scaling(NamedTuple):
    """Of R series."""

    # The standard deviation of the white noise that would give as many false changes. In that
    # unit, one penalty serves every series.
    units: Floats
    max_windows: Ints
    window_variances: Floats  # (R, SCALES): of the difference of two means, times half the window


def default_max_window(n_points: int) -> int:
    """A test costs the square of this, so the tests of a series cost about as its segmentation."""
    wanted = np.clip(1.5 * np.sqrt(n_points), *_DEFAULT_WINDOWS)
    return int(LADDER[np.searchsorted(LADDER, wanted, "right") - 1])


def default_penalty(n_points: int, min_size: int) -> float:
    """Rounded, so that it is the same on every machine."""
    return round(_white_penalty(n_points, min_size), 6)


@lru_cache(maxsize=256)
def _white_penalty(n_points: int, min_size: int) -> float:
    lengths = _segment_lengths(n_points, min_size)
    return float(
        _calibrated_penalties(np.ones((1, len(lengths))), lengths, n_points, CANDIDATES_IN_NOISE)[0]
    )


def scaling_of(
    autocovariance: Floats, n_points: int, segmenter: Segmenter, tails: Floats | None = None
) -> Scaling:
    """`autocovariance` is (R, lags), and zero beyond. Only an estimate has `tails` (R, 3)."""
    sums = SumVariance(autocovariance)
    lengths = _segment_lengths(n_points, segmenter.min_size)
    # Of a segment's mean against the whole series', relative to that in white noise of variance 1.
    whole = sums(np.array([n_points])) / n_points**2
    ratios = np.abs(sums(lengths) / lengths - whole * lengths) / (1 - lengths / max(n_points, 2))
    windows = np.minimum(SCALES, max(n_points // 2, 1))
    variances = _equivalent_variances(ratios, n_points, segmenter.min_size, CANDIDATES_IN_NOISE)
    if tails is not None:
        variances = np.minimum(
            variances, _despite_drift(ratios, sums, n_points, segmenter.min_size)
        )
        for_tails = ratios[:, 0] * _despite_tails(tails, n_points, segmenter.min_size)
        variances = np.maximum(variances, for_tails)
    return Scaling(
        np.sqrt(variances),
        _best_windows(sums, n_points, segmenter.max_window),
        sums.of_contrasts(windows),
    )


def _despite_drift(ratios: Floats, sums: "SumVariance", n_points: int, min_size: int) -> Floats:
    """(R): a unit that does not allow for all of an estimated drift; infinite without one."""
    variances = sums.of_contrasts(np.minimum(_WAVE_WINDOWS, max(n_points // 2, 1)))
    levelled, out = _MOST_DRIFT * variances.max(axis=1, keepdims=True), np.full(len(ratios), np.inf)
    drifts = (ratios > levelled).any(axis=1)
    is_stepwise = variances[drifts, 2] < _MOSTLY_WHITE * variances[drifts, 0]
    candidates = np.where(is_stepwise, _CANDIDATES_IN_STEPS, _CANDIDATES_IN_DRIFT)
    without = np.minimum(ratios, levelled)[drifts]
    out[drifts] = np.maximum(
        _equivalent_variances(without, n_points, min_size, CANDIDATES_IN_NOISE),
        _equivalent_variances(ratios[drifts], n_points, min_size, candidates),
    )
    return out


def _despite_tails(tails: Floats, n_points: int, min_size: int) -> Floats:
    """(R): the squared unit, in that of the shortest segments, in which few of them are found."""
    shapes = np.abs(tails[:, [SKEWNESS, KURTOSIS]]) / [np.sqrt(min_size), min_size]
    score = -ndtri(min(_CANDIDATES_IN_TAILS / n_points, 0.5))
    heights = effects_at(np.full(len(tails), score), shapes) ** 2
    return np.minimum(heights / (2 * _white_penalty(n_points, min_size)), _MOST_FOR_TAILS)


def _equivalent_variances(
    ratios: Floats, n_points: int, min_size: int, candidates: Floats | float
) -> Floats:
    """(R): the unit in which the default penalty leaves this many changes in noise."""
    scale = ratios.max(axis=1)
    ratios, factors = ratios / scale[:, None], np.ones(len(ratios))
    coloured = ratios.min(axis=1) < 1 - 1e-12  # White noise needs no search, and most is white.
    if coloured.any():
        needed = _calibrated_penalties(
            ratios[coloured],
            _segment_lengths(n_points, min_size),
            n_points,
            np.broadcast_to(candidates, len(ratios))[coloured],
        )
        factors[coloured] = needed / _white_penalty(n_points, min_size)
    return scale * factors


class SumVariance:
    """The variance of a sum of consecutive points, for each series."""

    def __init__(self, autocovariance: Floats):
        growth = 2 * np.cumsum(autocovariance, axis=1) - autocovariance[:, :1]
        self.table = np.pad(np.cumsum(growth, axis=1), [(0, 0), (1, 0)])  # It is linear beyond.
        self._last_growth = growth[:, -1:]

    def __call__(self, lengths: Ints) -> Floats:
        known = np.minimum(lengths, self.table.shape[1] - 1)
        return self.table[:, known] + (lengths - known) * self._last_growth

    def of_contrasts(self, windows: Ints) -> Floats:
        """That of the difference of two adjacent means, times half their length."""
        return (4 * self(windows) - self(2 * windows)) / (2 * windows)


def _segment_lengths(n_points: int, min_size: int) -> Ints:
    """One for each octave of the lengths that a segment can have."""
    shortest = min(min_size, max(n_points // 2, 1))
    return shortest * 2 ** np.arange(max(n_points // (2 * shortest), 1).bit_length())


def _calibrated_penalties(
    ratios: Floats, lengths: Ints, n_points: int, candidates: Floats | float
) -> Floats:
    """(R): the penalty that leaves this number of changes. No ratio is above 1.

    A segment in the interior must earn two penalties, and one at an end a single one. Each octave
    of lengths adds the rate at which a scan of Gaussian statistics passes that height.
    """
    penalties = np.full(len(ratios), 2 * np.log(n_points + 8.0))
    for _ in range(_NEWTON_STEPS):
        height = np.maximum(penalties[:, None] / np.maximum(ratios, 1e-6), 1.0)
        # Siegmund's rates for a scan, with his correction for a path that is seen at points only.
        # That grows with the length, so it is taken at the top of the octave.
        seen = np.exp(-OVERSHOOT * np.sqrt(height / (2 * lengths)))
        at_ends = np.sqrt(height / (2 * np.pi)) * np.exp(-height / 2) * seen
        interior = (n_points / lengths - 2) * height**1.5 * np.exp(-height) * seen ** np.sqrt(8)
        at_ends, interior = 2 * np.log(2) * at_ends, interior
        expected = (interior + at_ends).sum(axis=1)
        slope = (interior * (height - 1) + at_ends * (height - 1) / 2).sum(axis=1) / expected
        penalties *= np.exp(np.log(expected / candidates) / np.maximum(slope, 1.0))
    return penalties


def _best_windows(sums: SumVariance, n_points: int, max_window: int) -> Ints:
    """(R): `max_window`, or less where a longer stretch would not make the effect more precise."""
    longest = min(max_window, max(n_points // 2, 1))
    options = np.append(LADDER[(LADDER >= _SHORTEST_LIMIT) & (longest > LADDER)], longest)
    gaps = options // GAP_DIVISOR
    between = sums(2 * options) - 2 * sums(options + gaps) + sums(2 * gaps)
    variances = (2 * sums(options - gaps) - between) / (options - gaps) ** 2
    best = options[np.argmin(variances * options**_PRICE_OF_LENGTH, axis=1)]
    return np.where(best == longest, min(max_window, n_points), best)
