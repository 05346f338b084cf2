"""A block of series with their best segmentations, and the contrasts and lines that follow."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xcpsi._core.arrays import subset
from xcpsi._core.segments.bound import Bound, log_factors
from xcpsi._core.segments.contrasts import SerialNoise, contrasts_of, moving_knots, shortened
from xcpsi._core.segments.likelihood import Places, inverse_weights, places_of
from xcpsi._core.segments.line import Tests, side_of
from xcpsi._core.segments.partition import (
    Changes,
    Discounts,
    Pass,
    Series,
    changes_of,
    series_of,
    sweep_series,
)
from xcpsi._core.segments.scaling import Scaling, scaling_of
from xcpsi._core.segments.segmenter import Segmenter, Sides, sides_of
from xcpsi._core.tails import effect_shapes
from xcpsi._core.types import Floats, Ints

_BATCH_VALUES = 1 << 20  # moving points


class Measured(NamedTuple):
    """T contrasts."""

    effect: Floats
    std_error: Floats
    bound: Bound

    @property
    def log_p(self) -> Floats:
        return self.bound.log_p(self.effect / self.std_error)


@dataclass(frozen=True, eq=False)
class Segmentation:
    values: Floats  # (R, n)
    noise: SerialNoise
    autocovariance: Floats  # (R, lags)
    tails: Floats | None  # (R, 3), or None for Gaussian noise
    penalties: Floats  # (R)
    scaling: Scaling
    segmenter: Segmenter
    series: Series
    forward: Pass
    changes: Changes
    # The factors of `Doubt`, from series of the block and the stretches' middles and counts.
    widening: Callable[[Ints, Ints, Ints], Floats] | None = None

    @cached_property
    def sides(self) -> Sides:
        return sides_of(np.diff(self.changes.knots), self.scaling.max_windows[self.changes.series])

    @cached_property
    def stretches(self) -> Ints:
        """(T, 4): the knots at which the stretches before and after begin and end."""
        (reach, gap, _), knots = self.sides, self.changes.knots[:, 1:2]
        return knots + np.stack([-reach[:, 0], -gap[:, 0], gap[:, 1], reach[:, 1]], axis=1)

    @cached_property
    def log_factors(self) -> Floats:
        return log_factors(self.series.counts, self.segmenter.max_window)

    @cached_property
    def _inverse(self) -> Floats:
        return inverse_weights(self.autocovariance / self.scaling.units[:, None] ** 2)

    def places(self, rows: Ints, knots: Ints, allowed: Ints, confidence: float = 0.0) -> Places:
        return places_of(self.series, self._inverse, rows, knots, allowed, confidence)

    def bound(self, rows: Ints, dilution: Floats) -> Bound:
        shapes = None if self.tails is None else effect_shapes(self.tails[rows], dilution)
        return Bound(self.log_factors[rows], shapes)

    def measure(self, rows: Ints, stretches: Ints) -> Measured:
        """The contrasts of any `stretches` (T, 4)."""
        (effect, std_error), dilution = np.empty((2, len(rows))), np.empty((len(rows), 2))
        rows, stretches, own = map(np.ascontiguousarray, (rows, stretches, stretches[:, ::3]))
        for some in _batches(own):
            effect[some], std_error[some], dilution[some] = contrasts_of(
                self.values, self.series.points, self.noise, rows[some], stretches[some], own[some]
            )[:3]
        return Measured(
            effect, std_error * self._factors(rows, stretches), self.bound(rows, dilution)
        )

    def _factors(self, rows: Ints, stretches: Ints) -> Floats:
        if self.widening is None:
            return np.ones(len(rows))
        middles = self.series.points[rows[:, None], (stretches[:, ::2] + stretches[:, 1::2]) // 2]
        return self.widening(rows, middles, stretches[:, 1::2] - stretches[:, ::2])

    def tests(self, changes: Ints) -> Iterator[tuple[slice, Tests]]:
        """Of these changes, in batches of bounded memory."""
        rows, points, min_size = self.changes.series[changes], self.series.points, self.min_size
        stretches, knots = self.stretches[changes], self.changes.knots[changes, 1]
        # A series without a change has no test, so it is not swept backwards.
        counts = np.where(np.isin(np.arange(len(points)), rows), self.series.counts, 0)
        backward = sweep_series(self.series._replace(counts=counts), min_size, backwards=True)
        shared = (self.series, side_of(self.forward), side_of(backward), self.scaling.units)
        moving = moving_knots(points, rows, stretches, self.noise.reaches)
        for some in _batches(moving):
            contrasts = contrasts_of(
                self.values, points, self.noise, rows[some], stretches[some], moving[some]
            )
            if self.widening is not None:
                factors = self._factors(rows[some], stretches[some])
                contrasts.std_error[:] *= factors
                contrasts.directions[:] *= np.repeat(factors, np.diff(contrasts.offsets))
            sides = subset(self.sides, changes[some])
            yield some, Tests(*shared, min_size, rows[some], knots[some], sides, contrasts)

    @property
    def min_size(self) -> int:
        return self.segmenter.min_size


def _batches(moving: Ints) -> list[slice]:
    numbers = np.cumsum(moving[:, 1] - moving[:, 0]) // _BATCH_VALUES
    return [slice(*np.searchsorted(numbers, [each, each + 1])) for each in np.unique(numbers)]


def segment(
    values: Floats,
    noise: SerialNoise,
    autocovariance: Floats,
    penalties: Floats,
    discounts: Discounts,
    segmenter: Segmenter,
    tails: Floats | None,
) -> Segmentation:
    """`autocovariance` is the stationary one nearest to `noise`."""
    scaling = scaling_of(autocovariance, values.shape[1], segmenter, tails)
    if tails is not None:
        noise = shortened(noise, scaling.max_windows)
    series = series_of(values, noise.levels, scaling.units, penalties, discounts)
    forward = sweep_series(series, segmenter.min_size)
    changes = changes_of(series, forward, segmenter.min_size)
    given = (values, noise, autocovariance, tails, penalties)
    return Segmentation(*given, scaling, segmenter, series, forward, changes)
