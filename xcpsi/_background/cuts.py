"""The segments within which a background is fitted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xcpsi._core.segments.partition import best_cuts
from xcpsi._core.types import Bools, Floats, Ints

MIN_SIZE = 3
_FAR = 5.0  # mean absolute values, which are four standard deviations
_MOST_CORRELATION = 0.9
LEAST_SPREAD = 1e-9  # of series that are scaled to lie within 1; the rest is rounding


@dataclass(frozen=True, eq=False)
class Segments:
    observed: Bools  # (R, n)
    is_start: Bools  # (R, n); so is the first point of each group

    @classmethod
    def of_groups(cls, observed: Bools, borders: Ints) -> "Segments":
        is_border = np.isin(np.arange(observed.shape[1]), borders)
        return cls(observed, np.broadcast_to(is_border, observed.shape))

    @cached_property
    def starts(self) -> Ints:
        return np.flatnonzero(self.is_start)

    @cached_property
    def rows(self) -> Ints:
        return self.starts // self.observed.shape[1]

    @cached_property
    def counts(self) -> Floats:
        return np.add.reduceat(self.observed.ravel(), self.starts, dtype=float)

    def means(self, values: Floats) -> Floats:
        """(..., segments), of values (..., R, n) that are zero where they are not observed."""
        flat = values.reshape(*values.shape[:-2], self.observed.size)
        return np.add.reduceat(flat, self.starts, axis=-1) / np.maximum(self.counts, 1)

    def spread_out(self, of_segments: Floats) -> Floats:
        lengths = np.diff(self.starts, append=self.observed.size)
        return np.repeat(of_segments, lengths).reshape(self.observed.shape)

    def within(self, values: Floats) -> Floats:
        """Less their segments' means, and zero where they are not observed."""
        values = np.where(self.observed, values, 0.0)
        values -= self.spread_out(self.means(values))
        values *= self.observed
        return values

    def spreads(self, values: Floats) -> Floats:
        """(R): those of white noise whose means vary as those of the noise within them do."""
        residuals = self.within(values)
        squares = np.maximum(np.einsum("rn,rn->r", residuals, residuals), LEAST_SPREAD**2)
        rho = np.einsum("rn,rn->r", residuals[:, 1:], residuals[:, :-1]) / squares
        rho, counts = rho.clip(0, _MOST_CORRELATION), np.bincount(self.rows, self.counts - 1)
        return np.sqrt(squares / counts.clip(1) * (1 + rho) / (1 - rho))


def starts_of(
    values: Floats, units: Floats, penalty: Floats | float, borders: Ints, min_size: int = MIN_SIZE
) -> Bools:
    """(R, n): of the best segments of series whose noise is like white noise of these `units`."""
    is_start = np.zeros(values.shape, bool)
    is_start[best_cuts(values, np.maximum(units, LEAST_SPREAD), penalty, min_size, borders)] = True
    is_start[:, borders] = True
    return is_start


def row_means(values: Floats) -> Floats:
    """(R, 1), of the observed values; 0 if there are none."""
    means = values.sum(axis=1, keepdims=True) / max(values.shape[1], 1)
    if (has_gaps := np.isnan(means[:, 0])).any():
        observed = ~np.isnan(values := values[has_gaps])
        counts = np.maximum(np.count_nonzero(observed, axis=1), 1)
        means[has_gaps, 0] = np.where(observed, values, 0.0).sum(axis=1) / counts
    return means


def moves_of(values: Floats) -> Floats:
    """(R, n - 1): from the last observed value to the next, or NaN."""
    is_missing = np.isnan(values)
    if not is_missing.any():
        return np.diff(values)
    latest = np.maximum.accumulate(np.where(is_missing, 0, np.arange(values.shape[1])), axis=1)
    return values[:, 1:] - np.take_along_axis(values, latest[:, :-1], axis=1)


def limits_of(deviations: Floats) -> Floats:
    """(R, 1): a size that noise seldom reaches. Deviations that are far larger do not raise it."""
    sizes = np.abs(deviations)
    return _FAR * row_means(np.minimum(sizes, 2 * _FAR * row_means(sizes)))


def white_spreads(values: Floats) -> Floats:
    """(R): the standard deviation of the noise from point to point."""
    moves = moves_of(values)
    moves -= row_means(moves.clip(-(limits := limits_of(moves)), limits))
    return np.sqrt(row_means(np.minimum(np.abs(moves), limits_of(moves)) ** 2)[:, 0] / 2)


def jumps_of(values: Floats) -> Floats:
    """(R, n - 1): the part of each move that is a jump, and otherwise zero."""
    moves = moves_of(values)
    moves -= row_means(moves)
    limits, out = np.maximum(1.5 * limits_of(moves), 1e-300), np.zeros(moves.shape)
    far = np.nonzero(np.abs(moves) > limits)
    # Half as far again as noise reaches, a move begins to be one. At twice that it is all jump.
    out[far] = moves[far] * np.minimum(np.abs(moves[far]) / limits[far[0], 0] - 1, 1)
    return out
