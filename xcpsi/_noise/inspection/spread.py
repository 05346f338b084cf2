"""The size of the noise from point to point, unmoved by outliers and by changes."""

import math

import numpy as np

from xcpsi._core.jit import kernel
from xcpsi._core.quadratic import square
from xcpsi._core.types import Floats, Ints

_TRIM = 3.0  # standard deviations
_TRIMMED_VARIANCE = 0.9733  # of a standard normal within that
_MEAN_ROOT = 0.8222  # of its absolute value
_ENOUGH = 2048  # A longer stretch is sampled, at an odd stride so as not to follow a rhythm of two.
_ROUNDS = 3  # Each cuts the error of the start to a fraction.


def spreads(differences: Floats, starts: Ints, resolution: Floats) -> Floats:
    """(2, stretches): the standard deviation of a point, and the same if there were no ties.

    The stretches begin at flat indices into the `differences` (R, n). Ties have no say in what is
    too large, since sparse counts and rain have little else. No result is below the error of
    rounding to the series' `resolution` (R).
    """
    out, flat = np.empty((2, len(starts))), np.ascontiguousarray(differences).ravel()
    least = resolution[starts // differences.shape[1]]
    _spreads(flat, np.append(starts, len(flat)), least / 2, out)
    return np.maximum(out / np.sqrt(2), least / np.sqrt(12))


@kernel
def _spreads(differences: Floats, bounds: Ints, largest_ties: Floats, out: Floats) -> None:
    for stretch in range(len(largest_ties)):
        start, stop, tie = bounds[stretch], bounds[stretch + 1], largest_ties[stretch]
        while stop > start and math.isnan(differences[stop - 1]):
            stop -= 1
        sample = range(start, stop, 1 + 2 * ((stop - start) // (2 * _ENOUGH)))
        n_ties, n_moves, roots = 0, 0, 0.0
        for index in sample:
            size = abs(differences[np.uint64(index)])
            n_ties += size <= tie
            n_moves += size > tie
            roots += np.sqrt(size) if size > tie else 0.0
        spread, n_usual = square(roots / max(n_moves, 1) / _MEAN_ROOT), -1
        for _ in range(_ROUNDS):
            limit, n_before, n_usual, squares = max(_TRIM * spread, tie), n_usual, 0, 0.0
            for index in sample:
                size = abs(differences[np.uint64(index)])
                n_usual += size <= limit
                squares += size * size if size <= limit else 0.0
            spread = np.sqrt(squares / max(n_usual - n_ties, 1) / _TRIMMED_VARIANCE)
            if n_usual == n_before:
                break
        out[0, stretch] = np.sqrt(squares / max(n_usual, 1) / _TRIMMED_VARIANCE)
        out[1, stretch] = spread
