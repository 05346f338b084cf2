"""What a statistic is."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from xcpsi._core.types import Floats


class Weights(NamedTuple):
    """A set of components scores ``inside * (its sum) + overall * (sum of all) + constant``.

    The sums are of magnitudes, ``|window statistic| ** power``. ``inside`` must be positive, so
    that the best set of a size holds the largest magnitudes, and ``inside + overall`` too.
    ``overall`` may be negative only for power 1.
    """

    inside: Floats
    overall: Floats | float
    constant: Floats | float


class Statistic(NamedTuple):
    """A way to score sets of components at one location.

    ``weights(sizes, n_candidates)`` gives the weights of a set of each size.
    """

    power: Literal[1, 2]
    weights: Callable[[Floats, int], Weights]
