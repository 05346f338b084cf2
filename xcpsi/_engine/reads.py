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
    """All the components of some problems, at some points."""

    problems: range
    points: Points

    def selector(self, origin: "Read | None" = None) -> tuple[Any, ...]:
        """An index into the whole array, or into a contiguous read that contains this one."""
        top, left = (0, 0) if origin is None else (origin.problems[0], origin.points[0])
        return as_index(shifted(self.problems, top)), np.s_[:], as_index(shifted(self.points, left))

    def box_with(self, other: "Read") -> "Read":
        """The least contiguous read that contains both."""
        spans = (
            range(min(a[0], b[0]), max(a[-1], b[-1]) + 1) for a, b in zip(self, other, strict=True)
        )
        return Read(*spans)
