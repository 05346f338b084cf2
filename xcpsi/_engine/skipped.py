"""Points that count as missing."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.arrays import mask_of
from xcpsi._core.types import Bools, Ints
from xcpsi._engine.points import Points


class Skipped(NamedTuple):
    """Runs of points in an array (P, D, N), as ascending flat indices. None spans two series."""

    shape: tuple[int, ...]
    starts: Ints
    stops: Ints

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Skipped":
        return cls(shape, *np.empty((2, 0), np.int64))

    @classmethod
    def in_order(cls, shape: tuple[int, ...], starts: Ints, stops: Ints) -> "Skipped":
        """From runs in any order."""
        order = np.argsort(starts)
        return cls(shape, starts[order], stops[order])

    def counts(self) -> Ints:
        """For each of the flattened series."""
        n_series, lengths = self.shape[0] * self.shape[1], self.stops - self.starts
        return np.bincount(self.starts // self.shape[2], lengths, n_series).astype(np.int64)

    def within(self, problems: range, components: range, points: Points) -> "Skipped":
        """The same, for this part of the array."""
        _, n_components, n_points = self.shape
        first, last = (problems[end] * n_components + components[end] for end in (0, -1))
        some = slice(*np.searchsorted(self.starts, [first * n_points, (last + 1) * n_points]))
        series, starts = np.divmod(self.starts[some], n_points)
        ends = np.array([starts, self.stops[some] - series * n_points])
        if isinstance(points, range):
            ends = np.clip(ends - points.start, 0, len(points))
        else:
            ends = np.searchsorted(points, ends)
        problem, row = np.divmod(series, n_components)
        problem, row = problem - problems.start, row - components.start
        inside = (ends[1] > ends[0]) & (row >= 0) & (row < len(components))
        flat = (ends + (problem * len(components) + row) * len(points))[:, inside]
        return Skipped((len(problems), len(components), len(points)), flat[0], flat[1])

    def mask(self) -> Bools:
        return mask_of(self.starts, self.stops, int(np.prod(self.shape))).reshape(self.shape)

    def blanked(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.where(self.mask(), np.nan, values) if len(self.starts) else values
