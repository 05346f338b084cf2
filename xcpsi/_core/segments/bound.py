"""A test that holds for all pairs of stretches at once, however one of them was chosen.

If M pairs could be tried, the chance that any true null among them has a tail under ``p w / M`` is
at most ``p w``. So this test adds no more than that many false calls to a sequence.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri_exp

from xcpsi._core.regions import naive_log_p
from xcpsi._core.segments.segmenter import LADDER
from xcpsi._core.tails import effects_with, normal_scores
from xcpsi._core.types import Floats, Ints

SHARE = 0.01  # w
PLAIN_LEVEL = 0.05  # A change is plain if the bound alone gives it a p-value under this.


def log_factors(counts: Ints, max_window: int) -> Floats:
    """log(M / w) for series of so many observed points.

    At each place, the segmentation and the scan each have a pair for any two rungs of the ladder.
    """
    n_rungs = np.searchsorted(LADDER, np.minimum(counts, max_window)) + 1
    return np.log(2 * np.maximum(counts, 1) * n_rungs**2 / SHARE)


def critical_scores(log_factor: Floats, level: float) -> Floats:
    """The normal score at which the bound's p-value is `level`."""
    return -ndtri_exp(np.log(level / 2) - log_factor)


class Bound(NamedTuple):
    """Of T contrasts."""

    log_factor: Floats
    shapes: Floats | None  # as from `effect_shapes`, or None for Gaussian noise

    def log_p(self, observed: Floats) -> Floats:
        """Of effects in standard errors."""
        scores = observed if self.shapes is None else normal_scores(observed, self.shapes)
        return np.minimum(self.log_factor + naive_log_p(scores), 0.0)

    def band(self, level: float) -> Floats:
        """(T, 2): the least and the greatest error, in standard errors, that is not rejected."""
        wanted = critical_scores(self.log_factor, level)[:, None] * [-1, 1]
        return wanted if self.shapes is None else effects_with(wanted, self.shapes)
