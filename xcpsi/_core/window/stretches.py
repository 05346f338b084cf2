"""Stretches of data of one length, cut from sequences and turned into window statistics."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from xcpsi._core.covariance import Covariance
from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._core.window.detector import Detector
from xcpsi._core.window.filter import apply_filter, running_counts
from xcpsi._core.window.variance import complete_variance, local_variance


class Stretches(NamedTuple):
    """B stretches, with the components on the last axis."""

    values: Floats  # (B, n, D): the points open to a test, NaN elsewhere
    counts: Floats | None  # (B, n + 1, D): running counts of the points that the detector saw
    scale: Floats  # (B, M or 1, D): the factor that standardises the statistics
    statistics: Floats  # (B, M, D): NaN where a component is no candidate


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The points from `origin` on of P sequences, and how to read them."""

    values: NDArray[Any]  # (P, D, n), of any real type and layout
    origin: int
    usable: Bools  # (P, D)
    detector: Detector
    covariance: Covariance

    def stretches(self, problems: Ints, starts: Ints, length: int) -> Stretches:
        """The `length` points from each start, counted from the beginning of the sequence."""
        window, tolerance = self.detector.window, self.detector.tolerance
        seen = tested = self._cut(problems, starts - self.origin, length)
        if self.detector.hold_out:
            held_out = ((starts[:, None] + np.arange(length)) % 2 == 1)[:, :, None]
            seen, tested = np.where(held_out, np.nan, seen), np.where(held_out, seen, np.nan)
        counts = running_counts(seen)
        scale = self._scale(problems, starts, counts, seen.shape)
        statistics = apply_filter(seen, counts, scale, window, tolerance)
        if self.detector.hold_out:
            untestable = apply_filter(tested, running_counts(tested), scale, window, tolerance)
            statistics[np.isnan(untestable)] = np.nan
        return Stretches(tested, counts, scale, statistics)

    def _cut(self, problems: Ints, starts: Ints, length: int) -> Floats:
        if len(problems) == 1:  # A view saves a copy on the path of long sequences.
            chosen = self.values[problems[0], None, :, starts[0] : starts[0] + length]
        else:
            chosen = sliding_window_view(self.values, length, axis=2)[problems, :, starts]
        values = np.array(chosen.transpose(0, 2, 1), dtype=np.float64, order="C")
        if not self.usable.all():
            np.copyto(values, np.nan, where=~self.usable[problems, None])
        return values

    def _scale(
        self, problems: Ints, starts: Ints, counts: Floats | None, shape: tuple[int, ...]
    ) -> Floats:
        n_blocks, length, n_components = shape
        if not self.detector.standardize:
            return np.ones((n_blocks, 1, n_components))
        problems, levels = self.covariance.own_index(problems), self.covariance.levels
        if counts is None and self.covariance.sigma is None:
            scale = self._complete_scale[problems, None]
        else:
            counts = _all_observed(shape) if counts is None else counts
            scale = self._local_scale(counts, self._autocovariance[problems], starts)
        if levels is None:
            return scale

        profiles = levels.profile[problems]
        first_level, is_uneven = levels.first_values(profiles, starts[:, None], length)
        scale = scale / first_level[:, None]
        if not is_uneven.any():
            return scale
        # Each series whose level changes in its stretch is worked out as a block of its own.
        blocks, components = np.nonzero(is_uneven)
        table = levels.read(profiles[blocks, components], starts[blocks], length)[..., None]
        if counts is None:
            own_counts = _all_observed(table.shape)
        else:
            own_counts = np.ascontiguousarray(counts[blocks, :, components, None])
        by_lag = self._autocovariance[problems[blocks], components, None]
        uneven = self._local_scale(own_counts, by_lag, starts[blocks], table)[..., 0]
        scale = np.broadcast_to(scale, (n_blocks, uneven.shape[1], n_components)).copy()
        scale[blocks, :, components] = uneven
        return scale

    def _local_scale(
        self, counts: Floats, autocovariance: Floats, starts: Ints, levels: Floats | None = None
    ) -> Floats:
        noise = (autocovariance, self._local_factor, np.array(starts))
        variance = local_variance(
            counts, *noise, self.detector.window, self.detector.tolerance, levels
        )
        with np.errstate(divide="ignore", invalid="ignore"):  # at entries that are no candidates
            return np.reciprocal(np.sqrt(variance, out=variance), out=variance)

    @cached_property
    def _autocovariance(self) -> Floats:
        return self.covariance.autocovariance(2 * self.detector.window)

    @cached_property
    def _local_factor(self) -> Floats:
        return self.covariance.local_factor(2 * self.detector.window)

    @cached_property
    def _complete_scale(self) -> Floats:
        window, tolerance = self.detector.window, self.detector.tolerance
        return 1 / np.sqrt(complete_variance(self._autocovariance, window, tolerance))


def _all_observed(shape: tuple[int, ...]) -> Floats:
    """The running counts of stretches without gaps."""
    n_blocks, length, n_components = shape
    return np.tile(np.arange(length + 1.0)[:, None], (n_blocks, 1, n_components))
