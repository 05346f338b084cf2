"""What is to be fitted, and along which points."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xcpsi._core.types import Floats, Ints


class Request(NamedTuple):
    periods: tuple[float, ...] = ()  # to be fitted in every series
    usual_periods: tuple[float, ...] | None = None  # to be tried first; None for no search at all
    trend: bool | None = False  # None where it is clear
    references: Ints | None = None  # the components that may serve as such


@dataclass(frozen=True, eq=False)
class Axis:
    times: Floats  # (n): in the unit of the periods
    borders: Ints  # the first point of each group

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.borders, append=len(self.times))

    @cached_property
    def groups(self) -> Ints:
        return np.repeat(np.arange(len(self.borders)), self.lengths)

    @cached_property
    def centred(self) -> Floats:
        """The times, from the middle of their groups."""
        return self.times - (np.add.reduceat(self.times, self.borders) / self.lengths)[self.groups]

    @cached_property
    def _intervals(self) -> Floats:
        intervals = np.abs(np.diff(self.times)[np.diff(self.groups) == 0])
        return intervals[intervals > 0] if intervals.any() else np.ones(1)

    @cached_property
    def step(self) -> float:
        return float(np.median(self._intervals))

    @cached_property
    def span(self) -> float:
        """Of the longest group."""
        ends = (way.reduceat(self.times, self.borders) for way in (np.maximum, np.minimum))
        return float(np.subtract(*ends).max()) + self.step

    @cached_property
    def shortest_period(self) -> float:
        """Two steps of a regular record. Irregular times fall on all phases of any period."""
        steps = self._intervals / self.step
        # The margins are for months, which differ in length.
        return 1.95 * self.step if np.abs(steps - steps.round()).max() < 0.15 else 0.0
