"""Sets of points along the whole array."""

import numpy as np

from xcpsi._core.types import Ints

Points = range | Ints  # ascending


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
