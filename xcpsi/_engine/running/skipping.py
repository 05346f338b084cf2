"""Points that count as missing, and a runner whose tasks find NaN there."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.arrays import mask_of
from xcpsi._core.types import Bools, Ints
from xcpsi._engine.running.reads import Read
from xcpsi._engine.running.runners import Runner


class Skipped(NamedTuple):
    """Runs of points in an array (P, D, N), as ascending flat indices. None spans two series."""

    shape: tuple[int, ...]
    starts: Ints
    stops: Ints

    @classmethod
    def in_order(cls, shape: tuple[int, ...], starts: Ints, stops: Ints) -> "Skipped":
        """From runs in any order."""
        order = np.argsort(starts)
        return cls(shape, starts[order], stops[order])

    def counts(self) -> Ints:
        """For each of the flattened series."""
        n_series, lengths = self.shape[0] * self.shape[1], self.stops - self.starts
        return np.bincount(self.starts // self.shape[2], lengths, n_series).astype(np.int64)

    def within(self, read: Read) -> "Skipped":
        """The same, for the array that the read gives."""
        _, n_components, n_points = self.shape
        problems, points, components = (
            read.problems,
            read.points,
            read.components or range(n_components),
        )
        first, last = (problems[end] * n_components + components[end] for end in (0, -1))
        some = slice(*np.searchsorted(self.starts, [first * n_points, (last + 1) * n_points]))
        series, starts = np.divmod(self.starts[some], n_points)
        ends = np.array([starts, self.stops[some] - series * n_points])
        if isinstance(points, range):
            ends = np.clip(ends - points.start, 0, len(points))
        else:
            ends = np.searchsorted(points, ends)
        problem, row = (
            series // n_components - problems.start,
            series % n_components - components.start,
        )
        inside = (ends[1] > ends[0]) & (row >= 0) & (row < len(components))
        flat = (ends + (problem * len(components) + row) * len(points))[:, inside]
        return Skipped((len(problems), len(components), len(points)), flat[0], flat[1])

    def mask(self) -> Bools:
        return mask_of(self.starts, self.stops, int(np.prod(self.shape))).reshape(self.shape)

    def blanked(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.where(self.mask(), np.nan, values) if len(self.starts) else values


class SkippingRunner:
    def __init__(self, runner: Runner, skipped: Skipped):
        self._runner, self._skipped = runner, skipped

    @property
    def values(self) -> Any:
        return self._runner.values

    def on(self, values: Any) -> Runner:
        return SkippingRunner(self._runner.on(values), self._skipped)

    def share(self, value: Any) -> Any:
        return self._runner.share(value)

    def call(self, task: Callable[..., Any], *args: Any) -> Any:
        if not any(isinstance(arg, Read) for arg in args):
            return self._runner.call(task, *args)
        return self._runner.call(_with_blanks, task, self._blanks(args), *args)

    def map(
        self, stage: str, task: Callable[..., Any], calls: list[tuple[Any, ...]], seconds: float
    ) -> list[Any]:
        calls = [(self._blanks(args), *args) for args in calls]
        return self._runner.map(stage, partial(_with_blanks, task), calls, seconds)

    def fetch(self, results: list[Any]) -> list[Any]:
        return self._runner.fetch(results)

    def deliver(self, result: Any) -> Any:
        return self._runner.deliver(result)

    def _blanks(self, args: tuple[Any, ...]) -> "_Blanks":
        reads = {place: arg for place, arg in enumerate(args) if isinstance(arg, Read)}
        return _Blanks({place: self._skipped.within(read) for place, read in reads.items()})


class _Blanks(NamedTuple):
    by_argument: dict[int, Skipped]


def _with_blanks(task: Callable[..., Any], blanks: _Blanks, *args: Any) -> Any:
    own = blanks.by_argument
    return task(
        *(own[place].blanked(arg) if place in own else arg for place, arg in enumerate(args))
    )
