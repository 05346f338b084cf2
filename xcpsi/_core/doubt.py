"""What a fitted background adds to the variance of a contrast."""

from typing import NamedTuple

import numpy as np

from xcpsi._core.types import Floats, Ints


class Doubt(NamedTuple):
    """Of one sequence of each series, in units of the variance of its noise."""

    inflations: Floats  # (P, D): the error of the fit, and what that took from the noise
    tilts: Floats  # (P, D): the variance of the background's slope
    times: Floats  # (n)

    def factors(self, series: Ints, middles: Ints, counts: Ints) -> Floats:
        """For the standard errors of contrasts in `series` (2, T): problems and components.

        `middles` and `counts` (T, 2) are of their two stretches.
        """
        tilts, apart = self.tilts[tuple(series)], np.abs(np.diff(self.times[middles])[:, 0])
        # The slope was fitted within segments, whose usual length its variance tells. Its error
        # leans against that of stretches which lie at their inner ends.
        lengths = np.sqrt(12 / np.maximum(len(self.times) * tilts, 1e-300))
        lengths = np.maximum(np.minimum(lengths, np.ptp(self.times) / 2), apart)
        of_slope = tilts * apart * (2 * lengths - apart) / (1 / counts).sum(axis=1)
        return np.sqrt(1 + self.inflations[tuple(series)] + of_slope)
