"""The test that rejects a mean if the truncated normal rarely falls as far from it as observed.

Positions and masses are as in `truncated_normal`. For a mean m above the observation, the tails
are the region below the observation and the region beyond 2m, and the rest lies between.
"""

import math

import numpy as np

from xcpsi._core.jit import kernel, subroutine
from xcpsi._core.truncated_normal import (
    FARTHEST_MEAN,
    LOG_NEGLIGIBLE,
    Summary,
    log_add,
    log_mass,
    log_mass_within,
)
from xcpsi._core.types import Bools, Floats

# As `LOG_NEGLIGIBLE`, for the ends of an interval. It moves them by about as many standard errors.
_LOG_NEGLIGIBLE_AT_ENDS = math.log(1e-5)
USUAL_REACH = 7.5  # what that asks of a region without an edge nearby


def summarise(
    edges: Floats, null_mean: Floats, tied: Bools, confidence: float, band: Floats | None = None
) -> Summary:
    """The p-value of `null_mean`, and the hull of the means that the test does not reject.

    The first arguments are those of `truncated_normal.summarise`. With a `band` (T, 2), only the
    means up to so far below and above count, and none beyond a rejected `null_mean`.
    """
    n_tests = len(null_mean)
    summary = Summary(np.empty(n_tests), np.empty((n_tests, 2)), np.zeros((n_tests, 2)))
    limits = np.full((n_tests, 2), np.inf) if band is None else band
    _summarise(edges, null_mean, tied, math.log1p(-confidence), limits, *summary)
    return summary


@subroutine
def _log_tails(edges: Floats, side: float, mean: float, tied: bool) -> float:
    """For the mean that lies `mean` away on `side`. `tied` counts all behind the observation."""
    behind = log_mass_within(edges, side, -math.inf, 0.0, mean)
    behind = log_mass(-math.inf, 0.0, mean) if tied else behind
    return log_add(behind, log_mass_within(edges, side, 2 * mean, math.inf, mean))


@subroutine
def _log_share(edges: Floats, side: float, mean: float, log_tails: float) -> float:
    between = log_mass_within(edges, side, 0.0, 2 * mean, mean)
    return 0.0 if between == -math.inf else -log_add(0.0, between - log_tails)


@subroutine
def _log_p(edges: Floats, side: float, mean: float, tied: bool) -> float:
    return _log_share(edges, side, mean, _log_tails(edges, side, mean, tied))


@subroutine
def _first_rejected(
    edges: Floats, side: float, tied: bool, log_level: float, limit: float
) -> float:
    """A distance from which on every mean is rejected, whatever lies further out; else `limit`."""
    mean = 2.0
    while mean < min(limit, FARTHEST_MEAN):
        tails = log_add(_log_tails(edges, side, mean, tied), log_mass(2 * mean, math.inf, mean))
        if _log_share(edges, side, mean, tails) < log_level:
            return mean
        mean *= 1.5
    return limit


@subroutine
def _interval_end(
    edges: Floats, side: float, tied: bool, log_level: float, rejected: float
) -> float:
    """The distance of the farthest mean that is not rejected.

    The p-value falls while 2m is in the region, and has no maximum while 2m is in a hole. So the
    outermost crossing is the only one after the last start of a piece that is not rejected.
    """
    accepted = 0.0
    for piece in range(len(edges)):
        mean = min(side * edges[piece, 0], side * edges[piece, 1]) / 2
        if accepted < mean < rejected and _log_p(edges, side, mean, tied) >= log_level:
            accepted = mean

    # False position, which halves the value at an end that stays twice in a row (Illinois).
    above = _log_p(edges, side, accepted, tied) - log_level
    below = _log_p(edges, side, rejected, tied) - log_level
    mean, last_moved = accepted, 0
    for _ in range(200):
        mean = accepted + (rejected - accepted) * above / (above - below)
        if not accepted < mean < rejected:
            mean = (accepted + rejected) / 2
        excess = _log_p(edges, side, mean, tied) - log_level
        if abs(excess) < 1e-12 or rejected - accepted < 1e-14 * rejected:
            break
        if excess > 0:
            accepted, above, below = mean, excess, below / 2 if last_moved > 0 else below
        else:
            rejected, below, above = mean, excess, above / 2 if last_moved < 0 else above
        last_moved = 1 if excess > 0 else -1
    return mean


@subroutine
def _widen(needed: Floats, mean: float, log_negligible: float) -> None:
    """Extend `needed` to where the mass further out is negligible."""
    radius = math.sqrt(abs(mean * mean - 2 * log_negligible))
    needed[0], needed[1] = min(needed[0], mean - radius), max(needed[1], mean + radius)


@kernel
def _summarise(
    edges: Floats,
    null_mean: Floats,
    tied: Bools,
    log_level: float,
    limits: Floats,
    log_p: Floats,
    interval: Floats,
    needed: Floats,
) -> None:
    for test in range(len(edges)):
        region = edges[test]
        for end in range(2):
            side, is_tied, limit = 2.0 * end - 1, tied[test, 1 - end], limits[test, end]
            if (null_mean[test] > 0) == (side > 0):
                tails = _log_tails(region, side, abs(null_mean[test]), is_tied)
                log_p[test] = _log_share(region, side, abs(null_mean[test]), tails)
                _widen(needed[test], null_mean[test], tails + LOG_NEGLIGIBLE)
                if log_p[test] < log_level and limit < math.inf:
                    limit = min(limit, abs(null_mean[test]))
            distance = _first_rejected(region, side, is_tied, log_level, limit)
            needed[test, end] = side * max(side * needed[test, end], 2 * distance)
            if distance < math.inf:
                if _log_p(region, side, distance, is_tied) < log_level:
                    distance = _interval_end(region, side, is_tied, log_level, distance)
                tails = _log_tails(region, side, distance, is_tied)
                _widen(needed[test], side * distance, tails + _LOG_NEGLIGIBLE_AT_ENDS)
            interval[test, end] = side * distance
