"""The likelihood of each place for a change, with its neighbouring changes taken as known.

The segmentation weighs the noise as white. Here the inverse covariance is used, written as a
weight on each point plus one on each difference of two points. In a wave, the differences show
where a step is far better than the means do.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from xcpsi._core.jit import kernel, subroutine
from xcpsi._core.segments.partition import Changes, Series
from xcpsi._core.segments.scaling import OVERSHOOT
from xcpsi._core.types import Floats, Ints

_LONGEST_LAG = 32  # The inverse of a covariance falls off much faster than the covariance.
_NEGLIGIBLE = 1e-4  # of a lag's weight, relative to the inverse's diagonal
# The correction for `OVERSHOOT` is of first order, and is not trusted with more than this share.
_MOST_CORRECTION = 0.75
LARGEST_LOSS = 14.0  # Of twice the log likelihood. A place that loses more is never reported.


class Places(NamedTuple):
    """Of T changes, in knots."""

    best: Ints  # (T): the series' own choice among those that may be reported
    likely: Ints  # (T, 2): the first and last that the likelihood-ratio test does not reject
    offsets: Ints  # (T + 1): each change's place in `losses`
    losses: Floats  # at each knot that may be reported, against the likeliest; sites counted


def inverse_weights(autocovariance: Floats) -> Floats:
    """(R, 1 + lags): the weight of a point, then that of a difference at each lag."""
    if autocovariance.shape[1] == 1:
        return 1 / autocovariance
    size = next_fast_len(2 * (autocovariance.shape[1] + _LONGEST_LAG), real=True)
    spectrum = 2 * np.fft.rfft(autocovariance, size).real - autocovariance[:, :1]
    # A covariance that was cut off at the series' length can have a spectrum with holes.
    inverse = np.fft.irfft(1 / np.maximum(spectrum, 1e-4 * autocovariance[:, :1]), size)
    weights = -inverse[:, : _LONGEST_LAG + 1]
    weights[weights < _NEGLIGIBLE * inverse[:, :1]] = 0.0
    # Noise that alternates is taken as white, which only widens the interval.
    weights[:, 0] = 1 / np.maximum(spectrum[:, 0], autocovariance[:, 0])
    weights[spectrum[:, 0] < autocovariance[:, 0], 1:] = 0.0
    return weights[:, : np.flatnonzero(weights.any(axis=0))[-1] + 1].copy()


def places_of(
    series: Series, changes: Changes, inverse: Floats, allowed: Ints, confidence: float
) -> Places:
    """`inverse` is in the units of the series' sums. `allowed` (T, 2) bounds the reported knots."""
    offsets = np.append(0, np.cumsum(allowed[:, 1] - allowed[:, 0] + 1))
    best, likely = np.empty(len(allowed), np.int64), np.empty((len(allowed), 2), np.int64)
    out = Places(best, likely, offsets, np.empty(offsets[-1]))
    # The larger of the two sides' maxima stays below this with that probability (Siegmund 1988).
    limit = -2 * math.log(1 - math.sqrt(confidence))
    values, precisions, gains = np.empty((3, series.points.shape[1]))
    _weigh_places(series, changes, inverse, allowed, limit, values, precisions, gains, out)
    return out


@subroutine
def _profile(values: Floats, precisions: Floats, inverse: Floats, gains: Floats) -> float:
    """Fill `gains[k]` for a step before value k. Returns what one point tells of the best."""
    n_lags = len(inverse) - 1
    while n_lags and inverse[n_lags] == 0:
        n_lags -= 1
    weight = total = 0.0
    for point in range(len(values)):
        weight += precisions[point]
        total += precisions[point] * values[point]
    before = rise = straddling = top = information = 0.0
    for point in range(len(values) - 1):
        before += precisions[point]
        rise += inverse[0] * precisions[point] * (total / weight - values[point])
        # The pairs that this point begins now straddle the step, and those that it ends no longer.
        own = inverse[0] * precisions[point]
        for lag in range(1, n_lags + 1):
            for side in (-1, 1):
                other = point + side * lag
                if 0 <= other < len(values):
                    pair = inverse[lag] * min(precisions[point], precisions[other])
                    rise += pair * (values[other] - values[point])
                    straddling += side * pair
                    own += pair
        step = rise / (inverse[0] * before * (weight - before) / weight + straddling)
        gains[point + 1] = step * rise
        if step * rise > top:
            top, information = step * rise, step * step * own
    return information


@kernel
def _weigh_places(
    series: Series,
    changes: Changes,
    inverse: Floats,
    allowed: Ints,
    limit: float,
    values: Floats,
    precisions: Floats,
    gains: Floats,
    out: Places,
) -> None:
    for change in range(len(allowed)):
        row, knots = changes.series[change], changes.knots[change]
        start, chosen, stop = knots[0], knots[1], knots[2]
        weights, sums, penalties = series.weights[row], series.sums[row], series.penalties[row]
        for point in range(start, stop):
            precisions[point] = weights[point + 1] - weights[point]
            values[point] = (sums[point + 1] - sums[point]) / precisions[point]
        information = _profile(
            values[start:stop], precisions[start:stop], inverse[row], gains[start:]
        )

        top = 0.0
        for knot in range(start + 1, stop):
            top = max(top, gains[knot])
        least = top - limit + min(2 * OVERSHOOT * np.sqrt(information), _MOST_CORRECTION * limit)
        first, last = stop, start
        for knot in range(start + 1, stop):
            if gains[knot] >= least:
                first, last = min(first, knot), max(last, knot)
        out.likely[change, 0], out.likely[change, 1] = first, last

        earliest, latest = allowed[change, 0], allowed[change, 1]
        for knot in range(earliest, latest + 1):
            # The margin leaves a tie to the segmentation, which has settled it.
            if gains[knot] - penalties[knot] > gains[chosen] * (1 + 1e-9) - penalties[chosen]:
                chosen = knot
        for knot in range(earliest, latest + 1):
            loss = gains[chosen] - gains[knot] + penalties[knot] - penalties[chosen]
            out.losses[out.offsets[change] + knot - earliest] = loss
        out.best[change] = chosen
