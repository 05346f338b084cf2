"""A block of series from their values to their changes and tests."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from xcpsi._core import absolute_test
from xcpsi._core.regions import Estimates, estimates_of
from xcpsi._core.segments.contrasts import SerialNoise, contrasts_of, moving_knots, shortened
from xcpsi._core.segments.likelihood import LARGEST_LOSS, inverse_weights, places_of
from xcpsi._core.segments.line import Tests, side_of
from xcpsi._core.segments.locations import Options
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
from xcpsi._core.segments.search import regions_within
from xcpsi._core.segments.segmenter import Segmenter, Sides, sides_of
from xcpsi._core.tails import effect_shapes
from xcpsi._core.types import Floats, Ints

_BATCH_VALUES = 1 << 20  # moving points


@dataclass(frozen=True, eq=False)
class Segmentation:
    values: Floats  # (R, n)
    noise: SerialNoise
    autocovariance: Floats  # (R, lags)
    scaling: Scaling
    min_size: int
    series: Series
    forward: Pass
    changes: Changes

    @cached_property
    def sides(self) -> Sides:
        return sides_of(np.diff(self.changes.knots), self.scaling.max_windows[self.changes.series])

    @cached_property
    def stretches(self) -> Ints:
        """(T, 4): the knots at which the stretches before and after begin and end."""
        (reach, gap, _), knots = self.sides, self.changes.knots[:, 1:2]
        return knots + np.stack([-reach[:, 0], -gap[:, 0], gap[:, 1], reach[:, 1]], axis=1)

    def places(self, confidence: float) -> tuple[Options, Ints]:
        """Where each change may be reported, and (T, 2) the ends of its interval."""
        rows, knots, points = self.changes.series, self.changes.knots, self.series.points
        # Neighbours that move towards each other must leave a whole segment between them.
        room = np.minimum(self.sides.gap, (np.diff(knots) - self.min_size) // 2)
        allowed = knots[:, 1:2] + room * [-1, 1]
        inverse = inverse_weights(self.autocovariance / self.scaling.units[:, None] ** 2)
        best, likely, offsets, losses = places_of(
            self.series, self.changes, inverse, allowed, confidence
        )
        pairs = np.repeat(np.arange(len(rows)), np.diff(offsets))
        options = np.arange(len(pairs)) + (allowed[:, 0] - offsets[:-1])[pairs]
        is_own = options == best[pairs]
        kept = is_own | (losses < LARGEST_LOSS)
        pairs, options = pairs[kept], options[kept]
        earliest, latest = points[rows[pairs], options - 1] + 1, points[rows[pairs], options]
        interval = np.stack(
            [points[rows, likely[:, 0] - 1] + 1, points[rows, likely[:, 1]]], axis=1
        )
        return Options(pairs, earliest, latest, losses[kept], is_own[kept]), interval

    def tests(self) -> Iterator[tuple[slice, Tests]]:
        """In batches of bounded memory."""
        rows, points = self.changes.series, self.series.points
        # A series without a change has no test, so it is not swept backwards.
        counts = np.where(np.isin(np.arange(len(points)), rows), self.series.counts, 0)
        backward = sweep_series(self.series._replace(counts=counts), self.min_size, backwards=True)
        shared = (self.series, side_of(self.forward), side_of(backward), self.scaling.units)
        moving = moving_knots(points, rows, self.stretches, self.noise.reaches)
        batches = np.cumsum(moving[:, 1] - moving[:, 0]) // _BATCH_VALUES
        for batch in np.unique(batches):
            some = slice(*np.searchsorted(batches, [batch, batch + 1]))
            contrasts = contrasts_of(
                self.values, points, self.noise, rows[some], self.stretches[some], moving[some]
            )
            sides = Sides(*(field[some] for field in self.sides))
            knots = self.changes.knots[some, 1].copy()
            yield some, Tests(*shared, self.min_size, rows[some], knots, sides, contrasts)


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
    scaling, min_size = (
        scaling_of(autocovariance, values.shape[1], segmenter, tails),
        segmenter.min_size,
    )
    if tails is not None:
        noise = shortened(noise, scaling.max_windows)
    series = series_of(values, noise.levels, scaling.units, penalties, discounts)
    forward = sweep_series(series, min_size)
    changes = changes_of(series, forward, min_size)
    return Segmentation(values, noise, autocovariance, scaling, min_size, series, forward, changes)


def estimate_changes(tests: Tests, tails: Floats | None, confidence: float) -> Estimates:
    """`tails` is (R, 3), or None for Gaussian noise."""
    effect, std_error, dilution = tests.contrasts[:3]
    shapes = None if tails is None else effect_shapes(tails[tests.rows], dilution)
    regions = partial(regions_within, tests)
    return estimates_of(effect, std_error, regions, absolute_test.summarise, shapes, confidence)
