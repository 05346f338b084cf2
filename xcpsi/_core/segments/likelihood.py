"""The likelihood of each place for a change, with its neighbouring changes taken as known.

The segmentation weighs the noise as white. Here the inverse covariance is used, written as a
weight on each point plus one on each difference of two points. In a wave, the differences show
where a step is far better than the means do.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from xcpsi._core.jit import inlined, kernel, subroutine
from xcpsi._core.segments.partition import Series
from xcpsi._core.segments.scaling import OVERSHOOT
from xcpsi._core.types import Floats, Ints

_LONGEST_LAG = 32  # The inverse of a covariance falls off much faster than the covariance.
_NEGLIGIBLE = 1e-4  # of a lag's weight, relative to the inverse's diagonal
# The correction for `OVERSHOOT` is of first order, and is not trusted with more than this share.
_MOST_CORRECTION = 0.75
_NEAREST = 2  # points on each side of a change, whose precision sets that correction
_HOPELESS = 50.0  # From this far down, the likelihood climbs back once in e^25 times.
LARGEST_LOSS = 14.0  # Of twice the log likelihood. A place that loses more is never reported.


class Places(NamedTuple):
    """Of T changes, in knots."""

    best: Ints  # (T): the median of the likelihood, over the knots that may be reported
    likely: Ints  # (T, 2): the first and last that the likelihood-ratio test does not reject
    offsets: Ints  # (T + 1): each change's place in `losses`
    losses: Floats  # at each knot that may be reported, against the likeliest of those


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
    series: Series, inverse: Floats, rows: Ints, knots: Ints, allowed: Ints, confidence: float = 0.0
) -> Places:
    """Of changes with `knots` as in `Changes`, to be reported within the `allowed` (T, 2).

    `inverse` is in the units of the series' sums. Without a `confidence` there is no interval.
    """
    rows, knots, allowed = map(np.ascontiguousarray, (rows, knots, allowed))
    offsets = np.append(0, np.cumsum(allowed[:, 1] - allowed[:, 0] + 1))
    best, likely = np.empty(len(allowed), np.int64), np.empty((len(allowed), 2), np.int64)
    out = Places(best, likely, offsets, np.empty(offsets[-1]))
    # The larger of the two sides' maxima stays below this with that probability (Siegmund 1988).
    limit = -2 * math.log(1 - math.sqrt(confidence))
    gains = np.empty(series.points.shape[1])
    _weigh_places(series, inverse, rows, knots, allowed, limit, gains, out)
    return out


@subroutine
def _differences(
    weights: Floats, sums: Floats, inverse: Floats, point: int, start: int
) -> tuple[float, float]:
    """The weighted rises from a point to those from `start` on, and their signed weights."""
    precision = weights[point + 1] - weights[point]
    value, rise, information = (sums[point + 1] - sums[point]) / precision, 0.0, 0.0
    reach = len(inverse) - 1
    for other in range(max(start, point - reach, 0), min(len(weights) - 1, point + reach + 1)):
        theirs = weights[other + 1] - weights[other]
        pair = inverse[abs(other - point)] * min(precision, theirs) * (other != point)
        rise += pair * ((sums[other + 1] - sums[other]) / theirs - value)
        information += pair if other > point else -pair
    return rise, information


@inlined
def _gain_at(
    weights: Floats, sums: Floats, weight: float, knot: int, rise: float, information: float
) -> tuple[float, float]:
    """Twice the log likelihood that a step at this knot adds, and the step's height.

    `rise` and `information` are those of the differences across the knot.
    """
    end = len(weights) - 1
    before, after = weights[knot] - weights[0], weights[end] - weights[knot]
    of_means = weight * before * after / (before + after)
    rise += of_means * ((sums[end] - sums[knot]) / after - (sums[knot] - sums[0]) / before)
    return rise * rise / (information + of_means), rise / (information + of_means)


@kernel
def _weigh_places(
    series: Series,
    inverses: Floats,
    rows: Ints,
    all_knots: Ints,
    allowed: Ints,
    limit: float,
    gains: Floats,
    out: Places,
) -> None:
    for change in range(len(allowed)):
        row, knots = rows[change], all_knots[change]
        start, chosen, stop = knots[0], knots[1], knots[2]
        weights, sums = series.weights[row, start : stop + 1], series.sums[row, start : stop + 1]
        inverse = inverses[row]
        while inverse[len(inverse) - 1] == 0:
            inverse = inverse[: len(inverse) - 1]

        # Outwards from the change, past the allowed knots, until the likelihood is hopeless.
        top, height, first, last = -1.0, 0.0, chosen, chosen
        across = 0.0, 0.0
        for point in range(max(chosen - start - len(inverse) + 1, 0), chosen - start):
            more = _differences(weights, sums, inverse, point, chosen - start)
            across = across[0] + more[0], across[1] + more[1]
        for step in (-1, 1):
            knot, (rise, information) = chosen, across
            while start < knot < stop:
                gains[knot], own_height = _gain_at(
                    weights, sums, inverse[0], knot - start, rise, information
                )
                passed = knot - start - (step < 0)
                more = _differences(weights, sums, inverse, passed, passed - len(inverse))
                rise, information = rise + step * more[0], information + step * more[1]
                top, height = (gains[knot], own_height) if gains[knot] > top else (top, height)
                first, last, knot = min(first, knot), max(last, knot), knot + step
                is_outside = not allowed[change, 0] <= knot <= allowed[change, 1]
                if is_outside and (limit == 0 or gains[knot - step] < top - _HOPELESS):
                    break
        # The likelihood is a random walk, seen at points only. Its least certain step counts.
        precision = math.inf
        for knot in range(max(chosen - start - _NEAREST, 0), min(chosen + _NEAREST, stop) - start):
            precision = min(precision, weights[knot + 1] - weights[knot])
        correction = min(
            2 * OVERSHOOT * abs(height) * np.sqrt(precision * inverse[0]), _MOST_CORRECTION * limit
        )
        while gains[first] < top - limit + correction:
            first += 1
        while gains[last] < top - limit + correction:
            last -= 1
        out.likely[change, 0], out.likely[change, 1] = first, last

        earliest, latest = allowed[change, 0], allowed[change, 1]
        losses = out.losses[out.offsets[change] : out.offsets[change + 1]]
        top, total = -1.0, 0.0
        for knot in range(earliest, latest + 1):
            top = max(top, gains[knot])
        for knot in range(earliest, latest + 1):
            losses[knot - earliest] = top - gains[knot]
            total += math.exp((gains[knot] - top) / 2)
        # The median is less often far off than the peak. The margin keeps units out of a tie.
        chosen, rest = earliest, total * (0.5 + 1e-6) - math.exp(-losses[0] / 2)
        while rest > 0:
            chosen += 1
            rest -= math.exp(-losses[chosen - earliest] / 2)
        out.best[change] = chosen
