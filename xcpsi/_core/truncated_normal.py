"""P-values and confidence intervals from a unit normal that is truncated to a union of intervals.

Positions are offsets from the observation, and masses are relative to the density there and kept
as logarithms. That holds their precision far out in a tail and on very narrow intervals.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpsi._core.jit import kernel, subroutine
from xcpsi._core.types import Bools, Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# The share of a tail's mass that may lie in the part of the line that was not searched.
LOG_NEGLIGIBLE = math.log(1e-12)
FARTHEST_MEAN = 1e15  # Beyond it an interval is taken as endless.


class Summary(NamedTuple):
    log_p: Floats  # (T)
    interval: Floats  # (T, 2)
    needed: Floats  # (T, 2): the part of the line on which these figures depend


def summarise(edges: Floats, null_mean: Floats, tied: Bools, confidence: float) -> Summary:
    """The equal-tailed p-value of `null_mean`, and the means that the observation does not reject.

    `edges` (T, pieces, 2) holds each test's disjoint intervals, in any order and padded with empty
    ones. ``tied[t]`` says that the observation is on a lower or an upper edge. Rounding has then
    hidden how far the region goes on that side. That tail is counted whole, which bounds p.
    """
    n_tests = len(null_mean)
    summary = Summary(np.empty(n_tests), np.empty((n_tests, 2)), np.zeros((n_tests, 2)))
    tail = (1 - confidence) / 2
    _summarise(edges, null_mean, tied, math.log(tail / (1 - tail)), *summary)
    return summary


@subroutine
def _mills_ratio(x: float) -> float:
    if x < 8:
        return math.sqrt(math.pi / 2) * math.exp(x * x / 2) * math.erfc(x / math.sqrt(2.0))
    fraction = x
    for depth in range(16, 0, -1):
        fraction = x + depth / fraction
    return 1 / fraction


@subroutine
def _falling_mass(distance: float, width: float) -> float:
    """The mass of an interval that starts `distance` beyond the mean, over the density there."""
    drop = width * (distance + width / 2)
    if drop > 0.25:
        beyond = math.exp(-drop) * _mills_ratio(distance + width) if drop < 40 else 0.0
        return _mills_ratio(distance) - beyond
    total = 0.0  # The difference of two tails would cancel, but the density is nearly flat.
    for node in range(len(_NODES)):
        offset = width * (1 + _NODES[node]) / 2
        total += _WEIGHTS[node] * math.exp(-offset * (distance + offset / 2))
    return total * width / 2


@subroutine
def log_mass(low: float, high: float, mean: float) -> float:
    peak = low if mean < low else (high if mean > high else mean)
    distance = abs(peak - mean)
    mass = _falling_mass(distance, high - peak) if high > peak else 0.0
    mass += _falling_mass(distance, peak - low) if low < peak else 0.0
    return peak * (mean - peak / 2) + np.log(mass)


@subroutine
def log_add(a: float, b: float) -> float:
    larger = a if a > b else b
    return larger if math.isinf(larger) else larger + math.log1p(math.exp(-abs(a - b)))


@subroutine
def log_mass_within(edges: Floats, side: float, start: float, stop: float, mean: float) -> float:
    """The region's mass between two positions. With side -1 the region is mirrored first."""
    total = -math.inf
    for piece in range(edges.shape[0]):
        low, high = edges[piece, 0], edges[piece, 1]
        if side < 0:
            low, high = -high, -low
        low, high = low if low > start else start, high if high < stop else stop
        if high > low:
            total = log_add(total, log_mass(low, high, mean))
    return total


@subroutine
def _log_tail(edges: Floats, side: float, mean: float) -> float:
    """The region's mass above (side 1) or below (side -1) the observation."""
    return log_mass_within(edges, side, 0.0, math.inf, side * mean)


@subroutine
def _log_odds(edges: Floats, side: float, mean: float, whole: bool) -> float:
    """Of the tail on `side` against the other. It rises as the mean moves to that side."""
    tail = log_mass(0.0, math.inf, side * mean) if whole else _log_tail(edges, side, mean)
    return tail - _log_tail(edges, -side, mean)


@subroutine
def _mean_with_odds(edges: Floats, side: float, whole: bool, log_odds: float) -> float:
    """The mean at which the tail on `side` has the given odds, by bracketing and false position."""
    a = b = 0.0
    excess_a = excess_b = _log_odds(edges, side, b, whole) - log_odds
    stride = -2 * side if excess_b > 0 else 2 * side
    while excess_a * excess_b > 0:
        if abs(b) > FARTHEST_MEAN or math.isinf(excess_b):
            return stride * math.inf
        a, excess_a = b, excess_b
        b += stride
        stride *= 3
        excess_b = _log_odds(edges, side, b, whole) - log_odds
    for _ in range(200):
        if abs(excess_b) < 1e-12 or abs(b - a) < 1e-14 * abs(b):
            break
        mean = b - excess_b * (b - a) / (excess_b - excess_a)
        excess = _log_odds(edges, side, mean, whole) - log_odds
        if excess * excess_b < 0:
            a, excess_a = b, excess_b
        else:  # Anderson and Bjorck's damping keeps the far end from sticking.
            damping = 1 - excess / excess_b
            excess_a *= damping if damping > 0.01 else 0.5
        b, excess_b = mean, excess
    return b


@subroutine
def _widen(needed: Floats, edges: Floats, mean: float) -> None:
    """Extend `needed` to where the mass further out cannot matter to either tail."""
    for end in range(2):
        side = 2.0 * end - 1
        log_tail = _log_tail(edges, side, mean)
        if math.isinf(mean) or log_tail == -math.inf:
            distance = math.inf
        else:
            distance = side * mean + math.sqrt(abs(mean * mean - 2 * (log_tail + LOG_NEGLIGIBLE)))
        if distance > side * needed[end]:
            needed[end] = side * distance


@kernel
def _summarise(
    edges: Floats,
    null_mean: Floats,
    tied: Bools,
    log_odds: float,
    log_p: Floats,
    interval: Floats,
    needed: Floats,
) -> None:
    for test in range(len(edges)):
        region = edges[test]
        log_p[test] = 0.0
        _widen(needed[test], region, null_mean[test])
        for end in range(2):
            # The tail above the observation rules out low means, and the tail below high ones.
            side, whole = 1.0 - 2 * end, tied[test, 1 - end]
            odds = _log_odds(region, side, null_mean[test], whole)
            if odds < 0:
                log_p[test] = math.log(2.0) + odds - math.log1p(math.exp(odds))
            interval[test, end] = _mean_with_odds(region, side, whole, log_odds)
            _widen(needed[test], region, interval[test, end])
