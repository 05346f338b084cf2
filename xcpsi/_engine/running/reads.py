"""The parts of a (problem, component, point) array that tasks read."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from xcpsi._core.types import Ints

Points = range | Ints  # ascending indices along the whole array


def as_index(points: Points) -> slice | Ints:
    return slice(points.start, points.stop) if isinstance(points, range) else points


def shifted(points: Points, origin: int) -> Points:
    if isinstance(points, range):
        return range(points.start - origin, points.stop - origin)
    return points - origin


def within(points: Points, span: range) -> Points:
    if isinstance(points, range):
        return range(max(points.start, span.start), min(points.stop, span.stop))
    return points[slice(*np.searchsorted(points, [span.start, span.stop]))]


class Read(NamedTuple):
    """Some components of some problems, at some points."""

    problems: range
    points: Points
    components: range | None = None  # None for all

    def selector(self) -> tuple[Any, ...]:
        """An index into the whole array."""
        rows = np.s_[:] if self.components is None else as_index(self.components)
        return as_index(self.problems), rows, as_index(self.points)

    def size(self, n_components: int) -> int:
        """The number of values, in an array with so many components."""
        return len(self.problems) * len(self.components or range(n_components)) * len(self.points)

    def identity(self) -> Hashable:
        """Equal for reads of the same values."""
        points = self.points if isinstance(self.points, range) else self.points.tobytes()
        return self.problems, points, self.components
