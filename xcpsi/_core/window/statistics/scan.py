"""The scan statistic of Enikeeva and Harchaoui: a standardised sum of squares."""

import numpy as np

from xcpsi._core.types import Floats
from xcpsi._core.window.statistics.base import Statistic, Weights


def _weights(sizes: Floats, n_candidates: int) -> Weights:
    spread = np.sqrt(2 * sizes)
    return Weights(inside=1 / spread, overall=0.0, constant=-sizes / spread)


SCAN = Statistic(power=2, weights=_weights)
