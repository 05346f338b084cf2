"""The size of the noise from point to point, unmoved by outliers and by changes."""

import math

import numpy as np

from xcpsi._core.jit import kernel
from xcpsi._core.types import Floats, Ints

_TRIM = 3.0  # standard deviations
_TRIMMED_VARIANCE = 0.9733  # of a standard normal within that
_MEAN_ROOT = 0.8222  # of its absolute value
# Large steps that are more frequent than this are the noise itself, as when a sensor flickers
# between two readings. So are those of a series that mostly rests, and moves there and back.
_MOST_TRIMMED, _A_FEW = 0.1, 8
_ENOUGH = 2048  # A longer stretch is sampled, at an odd stride so as not to follow a rhythm of two.
_ROUNDS = 3  # Each cuts the error of the start to a fraction.


def spreads(differences: Floats, starts: Ints, resolutions: Floats) -> Floats:
    """The standard deviation of a point in each stretch of the flattened differences.

    Steps of a few `resolutions` always count, as sparse counts have no others. The result is at
    least the error of rounding to that resolution.
    """
    out, flat = np.empty(len(starts)), np.ascontiguousarray(differences).ravel()
    _spreads(flat, np.append(starts, len(flat)), np.array(resolutions), out)
    return np.maximum(out / np.sqrt(2), resolutions / np.sqrt(12))


@kernel
def _spreads(differences: Floats, bounds: Ints, resolutions: Floats, out: Floats) -> None:
    for stretch in range(len(out)):
        start, stop = bounds[stretch], bounds[stretch + 1]
        while stop > start and math.isnan(differences[stop - 1]):
            stop -= 1
        sample = range(start, stop, 1 + 2 * ((stop - start) // (2 * _ENOUGH)))
        count, n_moves, n_twice, roots, squares = 0, 0, 0, 0.0, 0.0
        for index in sample:
            size = abs(differences[np.uint64(index)])
            if not math.isnan(size):
                count += 1
                n_moves += size > 0
                n_twice += (size > 0) & (abs(differences[np.uint64(max(index - 1, 0))]) > 0)
                roots += np.sqrt(size)
                squares += size * size
        spread, n_usual = (roots / max(count, 1) / _MEAN_ROOT) ** 2, -1
        for _ in range(_ROUNDS):
            # The resolution is the least step, so its multiples are a little larger by rounding.
            limit = _TRIM * max(spread, 1.01 * resolutions[stretch])
            n_before, n_usual, usual = n_usual, 0, 0.0
            for index in sample:
                size = abs(differences[np.uint64(index)])
                n_usual += size <= limit
                usual += size * size if size <= limit else 0.0
            spread = np.sqrt(usual / max(n_usual, 1) / _TRIMMED_VARIANCE)
            if n_usual == n_before:
                break
        flickers = count - n_usual > max(_MOST_TRIMMED * count, _A_FEW)
        flickers |= _A_FEW < n_moves < count / 2 and n_twice > n_moves / 3
        out[stretch] = np.sqrt(squares / count) if flickers else spread
