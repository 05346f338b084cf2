"""Cycles and trends that are so strong that, counted as noise, they hide the steps."""

from typing import NamedTuple

import numpy as np

from xcpsi._core.types import Floats

SWAMPING = 4.0  # times the variance from point to point, at some scale
# A peak of k cycles must hold `_WANDERING / k` of the variance about the trend, which a random walk
# seldom gives it, and at least `_CYCLE_SHARE`.
_WANDERING, _CYCLE_SHARE = 1.7, 0.35
_FEWEST_POINTS = 32
_TREND_SHARE = 0.8  # of the variance
_PADDING = 8  # The period is read from a spectrum this many times finer.


class Patterns(NamedTuple):
    periods: Floats  # (R): in points, or NaN
    slopes: Floats  # (R): for each point, or NaN


def find_patterns(values: Floats) -> Patterns:
    """In one piece (R, n) of some series."""
    observed, n_points = ~np.isnan(values), values.shape[1]
    counts = np.maximum(observed.sum(axis=1, keepdims=True), 1)
    times, values = (
        np.where(
            observed, each - np.where(observed, each, 0).sum(axis=1, keepdims=True) / counts, 0
        )
        for each in (np.arange(n_points), values)
    )
    slopes = (times * values).sum(axis=1) / np.maximum(np.square(times).sum(axis=1), 1)
    rest = values - slopes[:, None] * times
    left = np.square(rest).sum(axis=1)
    has_trend = left < (1 - _TREND_SHARE) * np.square(values).sum(axis=1)

    power = np.abs(np.fft.rfft(rest, _PADDING * n_points)) ** 2
    cycles = np.maximum(np.arange(power.shape[1]) / _PADDING, 1)
    needed = np.maximum(_WANDERING / cycles, _CYCLE_SHARE) * (left * counts[:, 0] / 2)[:, None]
    power[power <= needed] = 0.0
    has_cycle = power.any(axis=1) & (counts[:, 0] >= _FEWEST_POINTS)
    periods = _PADDING * n_points / np.maximum(power.argmax(axis=1), 1)
    return Patterns(np.where(has_cycle, periods, np.nan), np.where(has_trend, slopes, np.nan))
