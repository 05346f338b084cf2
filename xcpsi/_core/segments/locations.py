"""Where a change is reported, and the interval around it."""

import math

import numpy as np

from xcpsi._core.jit import kernel
from xcpsi._core.segments.partition import Changes, Series
from xcpsi._core.segments.scaling import SCALES, Scaling
from xcpsi._core.types import Floats, Ints

# Siegmund's constant: a random walk passes a level by this many of its steps' standard deviations.
_OVERSHOOT = 0.583


def shared_locations(earliest: Ints, latest: Ints) -> Ints:
    """For each change, the last location in its range that the most changes can have.

    A range holds several locations where the series has a gap, and they are all the same to it.
    """
    candidates = np.unique(latest)
    support = np.searchsorted(np.sort(earliest), candidates, "right")
    support -= np.searchsorted(np.sort(latest), candidates)
    firsts, stops = np.searchsorted(candidates, [earliest, latest + 1])
    locations = latest.copy()
    for change in np.flatnonzero(stops - firsts > 1):
        from_last = support[firsts[change] : stops[change]][::-1].argmax()
        locations[change] = candidates[stops[change] - 1 - from_last]
    return locations


def location_sets(series: Series, changes: Changes, scaling: Scaling, confidence: float) -> Ints:
    """(T, 2): the first and last knots that a likelihood-ratio test does not reject.

    The neighbouring changes are taken as known (Siegmund 1988).
    """
    limit = -2 * math.log(1 - math.sqrt(confidence))
    rows = changes.series
    weights = np.diff(series.weights[rows[:, None], changes.knots])
    squared_steps = changes.gains * (1 / weights).sum(axis=1)
    squared_steps *= weights.sum(axis=1) / (changes.knots[:, 2] - changes.knots[:, 0])
    # Serial correlation counts at the scale of the interval, which is wider the weaker the step.
    variances = scaling.window_variances[rows] / scaling.units[rows, None] ** 2
    wider = limit * variances / np.maximum(squared_steps, 1e-300)[:, None] > SCALES / _SPAN
    variance = variances[np.arange(len(rows)), np.minimum(wider.sum(axis=1), len(SCALES) - 1)]
    drops = variance * np.maximum(
        limit - 2 * _OVERSHOOT * np.sqrt(squared_steps / variance), limit / 4
    )
    out = np.empty((len(rows), 2), np.int64)
    _likely_knots(series, changes, drops, out)
    return out


_SPAN = 2


@kernel
def _likely_knots(series: Series, changes: Changes, drops: Floats, out: Ints) -> None:
    for change in range(len(drops)):
        weights, sums = series.weights[changes.series[change]], series.sums[changes.series[change]]
        start, chosen, stop = (
            changes.knots[change, 0],
            changes.knots[change, 1],
            changes.knots[change, 2],
        )
        weight, top = weights[stop] - weights[start], 0.0
        mean = (sums[stop] - sums[start]) / weight
        out[change, 0] = out[change, 1] = chosen
        for finding_top in (True, False):
            for knot in range(start + 1, stop):
                before = weights[knot] - weights[start]
                excess = sums[knot] - sums[start] - mean * before
                gain = excess * excess * weight / (before * (weight - before))
                if finding_top:
                    top = max(top, gain)
                elif gain >= top - drops[change]:
                    out[change, 0] = min(out[change, 0], knot)
                    out[change, 1] = max(out[change, 1], knot)
