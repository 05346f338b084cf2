"""The parts of a (problem, component, point) array that tasks read."""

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


class Read(NamedTuple):
    """Some components of some problems, at some points."""

    problems: range
    points: Points
    components: range | None = None  # None for all

    def selector(self, origin: "Read | None" = None) -> tuple[Any, ...]:
        """An index into the whole array, or into a contiguous read that contains this one."""
        top, left = (0, 0) if origin is None else (origin.problems[0], origin.points[0])
        rows: slice | Ints = np.s_[:]
        if self.components is not None:
            first = origin.components[0] if origin and origin.components else 0
            rows = as_index(shifted(self.components, first))
        return as_index(shifted(self.problems, top)), rows, as_index(shifted(self.points, left))

    def box_with(self, other: "Read") -> "Read":
        """The least contiguous read that contains both."""
        rows = self.components and other.components and _span(self.components, other.components)
        return Read(_span(self.problems, other.problems), _span(self.points, other.points), rows)


def _span(a: Points, b: Points) -> range:
    return range(min(a[0], b[0]), max(a[-1], b[-1]) + 1)
