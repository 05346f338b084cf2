"""Cho's Double CUSUM: the mean of the largest absolute statistics against that of the rest."""

import numpy as np

from xcpsi._core.types import Floats
from xcpsi._core.window.statistics.base import Statistic, Weights


def _weights(sizes: Floats, n_candidates: int) -> Weights:
    rest = 2 * n_candidates - sizes
    balance = np.sqrt(sizes * rest / (2 * n_candidates))
    return Weights(inside=balance / sizes + balance / rest, overall=-balance / rest, constant=0.0)


DOUBLE_CUSUM = Statistic(power=1, weights=_weights)
