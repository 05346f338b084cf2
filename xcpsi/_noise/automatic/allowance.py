"""A margin on the variance for what a Gaussian model with known variance leaves out.

A selective p-value depends on how fast the statistic's density falls near the height at which
changes are picked. Heavy tails slow that fall, as a larger variance would.
"""

import numpy as np

from xcpsi._core.types import Bools, Floats
from xcpsi._noise.automatic.scales import Scale

_LARGEST_ALLOWANCE = 0.4  # More would cost over ten points of power at short windows.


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
    # The largest of n normal values has a square of about 2 log n.
    squared_height = 2 * np.log(max(kept[-1].sum(), 5))
    return np.minimum(kurtosis * (squared_height - 3) / 6, _LARGEST_ALLOWANCE)
