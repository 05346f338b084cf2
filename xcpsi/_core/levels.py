"""A factor on the noise's standard deviation that differs along the sequence."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xcpsi._core.arrays import ranges
from xcpsi._core.types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Levels:
    """A positive level for each series and point, in memory that grows with its changes.

    Series share profiles. The table (profiles, n) is held as runs of one value: `starts` are
    ascending indices into the flattened table, and every profile begins a run.
    """

    profile: Ints  # (P, D): each series' row of the table
    starts: Ints
    values: Floats
    n_points: int

    @classmethod
    def from_runs(
        cls, shape: tuple[int, ...], series: Ints, starts: Ints, values: Floats
    ) -> "Levels":
        """For an array (P, D, n). Flat series `series[k]` has `values[k]` from `starts[k]` on.

        The runs may come in any order. A series has the level 1 up to its first run.
        """
        n_problems, n_components, n_points = shape
        listed, rows = np.unique(series, return_inverse=True)
        profile = np.full(n_problems * n_components, len(listed))
        profile[listed] = np.arange(len(listed))
        beginnings = np.arange(profile.max() + 1) * n_points
        flat = np.concatenate([beginnings, rows * n_points + starts]).astype(np.int64)
        order = np.argsort(flat, kind="stable")
        values = np.concatenate([np.ones(len(beginnings)), values])[order]
        return _tidy(profile.reshape(n_problems, n_components), flat[order], values, n_points)

    @classmethod
    def from_table(cls, profile: Ints, table: Floats) -> "Levels":
        """From the level of each profile at every point."""
        is_new = np.ones(table.shape, bool)
        is_new[:, 1:] = table[:, 1:] != table[:, :-1]
        return cls(profile, np.flatnonzero(is_new), table[is_new], table.shape[1])

    @property
    def n_profiles(self) -> int:
        return int(self.starts[-1]) // self.n_points + 1

    @cached_property
    def mean_square(self) -> Floats:
        """(P, D): the mean along the sequence of the squared level."""
        lengths = np.diff(self.starts, append=self.n_profiles * self.n_points)
        totals = np.bincount(self.starts // self.n_points, lengths * np.square(self.values))
        return totals[self.profile] / self.n_points

    def read(self, profiles: Ints, start: Ints | int, length: int) -> Floats:
        """(*profiles.shape, length): the levels from `start` on, which may differ by profile."""
        firsts = profiles * self.n_points + start
        starts, values = self._runs_within(firsts.ravel(), length)
        lengths = np.diff(starts, append=firsts.size * length)
        return np.repeat(values, lengths).reshape(*firsts.shape, length)

    def first_values(self, profiles: Ints, start: Ints | int, length: int) -> tuple[Floats, Bools]:
        """The first value that `read` gives for each profile, and whether any other differs."""
        firsts = profiles * self.n_points + start
        first_run = self._run_at(firsts)
        return self.values[first_run], self._run_at(firsts + length - 1) > first_run

    def for_problems(self, problems: slice | Ints) -> "Levels":
        profile = self.profile[problems]
        used, renumbered = np.unique(profile, return_inverse=True)
        chosen = replace(self, profile=renumbered.reshape(profile.shape))
        return chosen._cut(used * self.n_points, self.n_points)

    def for_points(self, points: slice | Ints) -> "Levels":
        """The levels of the sequence made of these ascending points."""
        beginnings = np.arange(self.n_profiles) * self.n_points
        if isinstance(points, slice):
            start, stop, _ = points.indices(self.n_points)
            return self._cut(beginnings + start, stop - start)
        if len(beginnings) * len(points) <= len(self.starts):  # fewer points than runs to visit
            table = self.values[self._run_at(beginnings[:, None] + points)]
            return Levels.from_table(self.profile, table)
        rows, starts = np.divmod(self.starts, self.n_points)
        starts = np.searchsorted(points, starts)
        inside = starts < len(points)
        flat = (rows * len(points) + starts)[inside]
        return _tidy(self.profile, flat, self.values[inside], len(points))

    def _cut(self, firsts: Ints, length: int) -> "Levels":
        """With a table whose rows are the `length` entries from each of these flat indices."""
        if length == self.n_points and len(firsts) == self.n_profiles:
            return self
        return Levels(self.profile, *self._runs_within(firsts, length), length)

    def _run_at(self, flat: Ints) -> Ints:
        return np.searchsorted(self.starts, flat, side="right") - 1

    def _runs_within(self, firsts: Ints, length: int) -> tuple[Ints, Floats]:
        """The starts and values of the runs of these stretches of the table, laid end to end."""
        first_run = self._run_at(firsts)
        counts = self._run_at(firsts + length - 1) + 1 - first_run
        owners, runs = ranges(first_run, counts)
        starts = owners * length + np.maximum(self.starts[runs] - firsts[owners], 0)
        return starts, self.values[runs]


def _tidy(profile: Ints, starts: Ints, values: Floats, n_points: int) -> Levels:
    """Of the runs with one start the last stands, and neighbours of one value are joined."""
    stands = np.append(starts[1:] > starts[:-1], True)
    starts, values = starts[stands], values[stands]
    is_new = np.append(True, values[1:] != values[:-1]) | (starts % n_points == 0)
    return Levels(profile, starts[is_new], values[is_new], n_points)
