"""A margin on the variance for what a Gaussian model with known variance leaves out.

A selective p-value depends on how fast the statistic's density falls near the height at which
changes are picked. Heavy tails slow that fall, as a larger variance would.
"""

import numpy as np

from xcpsi._core.types import Bools, Floats
from xcpsi._noise.automatic.scales import Scale

# The height, in standard deviations, of the largest among a few thousand window statistics.
_SELECTION_HEIGHT = 3.6
_LARGEST_ALLOWANCE = 0.5


def tail_allowance(
    scales: list[Scale], kept: list[Bools], variances: Floats, redundancy: float
) -> Floats:
    """(D): the relative margin for the excess kurtosis at the window, by Edgeworth's expansion."""
    kurtosis = np.zeros(len(variances))
    for scale, windows, variance in zip(scales, kept, variances.T, strict=True):
        squares = (np.square(scale.statistics) / variance)[windows]
        if len(squares) and squares.any():
            # Fine scales show it most precisely, and averaging dilutes it in a known way.
            measured = np.mean(np.square(squares)) / np.mean(squares) ** 2 - 3
            error = np.sqrt(24 * scale.size * redundancy / len(squares))
            dilution = (
                scale.size / scales[-1].size * np.minimum(variance / variances[:, -1], 1) ** 2
            )
            kurtosis = np.maximum(kurtosis, (measured - error) * dilution)
    return np.minimum(kurtosis * (_SELECTION_HEIGHT**2 - 3) / 6, _LARGEST_ALLOWANCE)
