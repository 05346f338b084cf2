"""The size of the noise from point to point, unmoved by outliers and by changes."""

import numpy as np

from xcpsi._core.types import Floats, Ints

_TRIM = 3.0  # standard deviations
_TRIMMED_VARIANCE = 0.9733  # of a standard normal within that
_MEAN_ROOT = 0.8222  # of its absolute value
# Large steps that are more frequent than this are the noise itself, as when a coarse sensor flickers
# between two readings.
_MOST_TRIMMED = 0.1
_ROUNDS = 3  # Each cuts the error of the start to a fraction.


def spreads(differences: Floats, starts: Ints, resolutions: Floats) -> Floats:
    """The standard deviation of a point in each stretch of the flattened differences.

    Steps of a few `resolutions` always count, as sparse counts have no others. The result is at
    least the error of rounding to that resolution.
    """
    sizes = np.abs(differences).ravel()
    observed = ~np.isnan(sizes)
    sizes[~observed] = 0.0
    lengths, squares = np.diff(starts, append=len(sizes)), np.square(sizes)

    def mean(values: Floats, counted: Floats) -> Floats:
        n_counted = np.add.reduceat(counted, starts, dtype=np.int64)
        return np.add.reduceat(values * counted, starts) / np.maximum(n_counted, 1)

    spread = np.square(mean(np.sqrt(sizes), observed) / _MEAN_ROOT)
    for _ in range(_ROUNDS):
        limits = np.repeat(_TRIM * np.maximum(spread, 1.01 * resolutions), lengths)
        usual = observed & (sizes <= limits)
        spread = np.sqrt(mean(squares, usual) / _TRIMMED_VARIANCE)
    is_flicker = mean(usual, observed) < 1 - _MOST_TRIMMED
    if is_flicker.any():
        spread = np.where(is_flicker, np.sqrt(mean(squares, observed)), spread)
    return np.maximum(spread / np.sqrt(2), resolutions / np.sqrt(12))
