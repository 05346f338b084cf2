"""Series with their observed points moved together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xcpsi._core.types import Bools, Floats, Ints

FUZZ = 4 * np.finfo(float).eps  # the relative difference of two ways to compute one number


@dataclass(frozen=True, eq=False)
class Packed:
    """(R, n) each. A row's observed points come first, and NaN follows."""

    values: Floats
    points: Ints  # where each value came from
    groups: Ints

    @classmethod
    def of(cls, values: Floats, groups: Ints) -> "Packed":
        """`groups` (n) numbers the sequence of each point."""
        whole = (np.broadcast_to(each, values.shape) for each in (np.arange(len(groups)), groups))
        return cls(values, *whole).without(np.isnan(values))

    def without(self, dropped: Bools) -> "Packed":
        if not dropped.any():
            return self
        values = np.where(dropped, np.nan, self.values)
        order = np.argsort(np.isnan(values), axis=1, kind="stable")
        points, groups = (np.take_along_axis(each, order, 1) for each in (self.points, self.groups))
        return Packed(np.take_along_axis(values, order, 1), points, groups)

    def differences(self, lag: int) -> Floats:
        """(R, n): from each value to the one `lag` later; NaN if that is in another sequence."""
        out = np.full(self.values.shape, np.nan)
        within = self.groups[:, lag:] == self.groups[:, :-lag]
        np.subtract(self.values[:, lag:], self.values[:, :-lag], out=out[:, :-lag], where=within)
        return out

    @cached_property
    def steps(self) -> Floats:
        steps = self.differences(1)
        tiny = np.flatnonzero(np.abs(steps) < FUZZ * self.magnitudes[:, None])
        steps.flat[tiny[np.abs(steps.flat[tiny]) < FUZZ * np.abs(self.values.flat[tiny])]] = 0.0
        return steps

    @cached_property
    def magnitudes(self) -> Floats:
        """(R): the largest absolute value of each series."""
        return np.fmax(np.fmax.reduce(self.values, axis=1), -np.fmin.reduce(self.values, axis=1))

    @cached_property
    def borders(self) -> Ints:
        """The flat index of the first point of each sequence but a series' first."""
        rises = np.flatnonzero(self.groups[:, 1:] > self.groups[:, :-1])
        places = rises + rises // max(self.groups.shape[1] - 1, 1) + 1
        return places[~np.isnan(self.values.flat[places])]

    @cached_property
    def counts(self) -> Ints:
        return np.count_nonzero(~np.isnan(self.values), axis=1)

    def sequences_at(self, places: Ints) -> tuple[Ints, Ints]:
        """The flat start and stop of the sequence that holds each of these observed places."""
        firsts = np.arange(len(self.values)) * self.values.shape[1]
        edges = np.sort(np.concatenate([firsts, self.borders, firsts + self.counts]))
        after = np.searchsorted(edges, places, "right")
        return edges[after - 1], edges[after]

    def unpacked(self, marked: Bools) -> Bools:
        """The same marks, at the places that the values came from."""
        rows, places = np.divmod(np.flatnonzero(marked), marked.shape[1])
        out = np.zeros(marked.shape, bool)
        out[rows, self.points[rows, places]] = True
        return out


def neighbours(array: Floats, owners: Ints, places: Ints, offsets: Ints) -> Floats:
    """(places, offsets): the entries of a flat array; NaN where they have another owner."""
    around = places[:, None] + offsets
    inside = np.clip(around, 0, len(array) - 1)
    return np.where(
        (around == inside) & (owners[inside] == owners[places, None]), array[inside], np.nan
    )
