"""A sample of series, and the contrasts within its segments."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xcpsi._core.jit import kernel
from xcpsi._core.types import Floats, Ints

_DENSITY_BLOCK = 16


class Energies(NamedTuple):
    """(R, scales) each. Scale s compares neighbouring blocks of 2^s points."""

    counts: Floats
    squares: Floats


@dataclass(frozen=True, eq=False)
class Sample:
    """R series of n points, in pieces. A cut is the flat index ``row * n + point``."""

    values: Floats  # centred, in units of the noise from point to point
    levels: Floats  # (R, n) or (R, 1)
    borders: Ints  # the first point of each piece
    n_scales: int

    @cached_property
    def totals(self) -> tuple[Floats, Floats]:
        """(R, n + 1) each: the running weights and weighted sums."""
        missing = np.isnan(self.values)
        weights = np.where(missing, 0.0, self.levels**-2.0)
        out = np.zeros((2, len(weights), weights.shape[1] + 1))
        np.cumsum(weights, axis=1, out=out[0, :, 1:])
        np.cumsum(np.where(missing, 0.0, self.values) * weights, axis=1, out=out[1, :, 1:])
        return out[0], out[1]

    @cached_property
    def fixed_cuts(self) -> Ints:
        n_series, n_points = self.values.shape
        return (np.arange(n_series)[:, None] * n_points + self.borders).ravel()

    @cached_property
    def density(self) -> Floats:
        """(R): the share of the points that are observed, long gaps aside."""
        starts = np.arange(0, self.values.shape[1], _DENSITY_BLOCK)
        counts = np.add.reduceat(~np.isnan(self.values), starts, axis=1, dtype=np.int64)
        room = (counts > 0) @ np.diff(starts, append=self.values.shape[1])
        # Where no block holds two points, the empty ones lie between readings and are no gaps.
        room[counts.max(axis=1) <= 1] = self.values.shape[1]
        return np.maximum(counts.sum(axis=1), 1) / room

    def segments(self, cuts: Ints) -> tuple[Ints, Ints, Ints]:
        """The row, start and stop of each segment that the pieces and these cuts leave."""
        bounds = np.union1d(self.fixed_cuts, cuts)
        rows, starts = np.divmod(bounds, self.values.shape[1])
        return rows, starts, starts + np.diff(bounds, append=self.values.size)

    def energies(self, cuts: Ints) -> Energies:
        """Of each segment's Haar transform: as many independent contrasts as it has to give."""
        shape = (len(self.values), self.n_scales)
        out = Energies(np.zeros(shape), np.zeros(shape))
        _add_energies(*self.totals, *self.segments(cuts), out)
        return out

    def residuals(self, cuts: Ints) -> Floats:
        """(R, n): about the segments' means, divided by the levels."""
        rows, starts, stops = self.segments(cuts)
        weights, sums = (each[rows, stops] - each[rows, starts] for each in self.totals)
        means = np.repeat(sums / np.where(weights > 0, weights, 1), stops - starts)
        return (self.values - means.reshape(self.values.shape)) / self.levels


@kernel
def _add_energies(
    all_weights: Floats, all_sums: Floats, rows: Ints, starts: Ints, stops: Ints, out: Energies
) -> None:
    for segment in range(len(rows)):
        row, stop = rows[segment], stops[segment]
        weights, sums = all_weights[row], all_sums[row]
        for scale in range(out.counts.shape[1]):
            size = 1 << scale
            for middle in range(starts[segment] + size, stop, 2 * size):
                first, last = middle - size, min(middle + size, stop)
                before, after = weights[middle] - weights[first], weights[last] - weights[middle]
                if before > 0 and after > 0:
                    rise = (sums[last] - sums[middle]) * before
                    rise -= (sums[middle] - sums[first]) * after
                    # Unequal blocks vary about as equal ones of their geometric mean size do.
                    like = (
                        scale
                        if last - middle == size
                        else int((scale + np.log2(last - middle)) / 2 + 0.5)
                    )
                    out.counts[row, like] += 1
                    out.squares[row, like] += rise * rise / (before * after * (before + after))
