"""Autocorrelations of finite range, and the mixture of them that has given variances.

The variance at scale w is w / 2 times that of the difference of two adjacent means of w points.
"""

from functools import lru_cache

import numpy as np
import scipy

from xcpsi._core.types import Floats
from xcpsi._core.window.variance import complete_variance

_LENGTHS = (0.75, 1.5, 3.0, 6.0, 12.0, 24.0, 60.0, 1e4)  # The last is a random walk.
_RANGE = 7  # lengths, after which an exponential is a thousandth
_MISFIT = 0.04  # The terms of shortest range are taken that fit every scale this well.
_RIDGE = 0.01  # makes the mixture unique, and so a continuous function of the data


def wave_variances(length: float, sizes: Floats) -> Floats:
    """At each scale, for AR(1) noise of variance 1 whose correlation falls by e in `length`."""
    rho, lost = np.exp(-1 / length), -np.expm1(-sizes / length)
    return (1 + rho) / (1 - rho) - rho * lost * (2 + lost) / (sizes * (1 - rho) ** 2)


def thinned(variances: Floats, density: float) -> Floats:
    """The variances at the scales 1, 2, 4, ... if only this share of the points is observed.

    The mean of a part of a block misses the whole mean by the scatter within the block, which is
    the mean of the finer scales' contrasts.
    """
    shares = 0.5 ** np.arange(len(variances))
    within = np.cumsum(variances * shares) / np.cumsum(shares)
    return density * variances + (1 - density) * np.append(variances[0], within[:-1])


@lru_cache(maxsize=8)
def basis(window: int) -> Floats:
    """(terms, lags): white, alternating, exponentials of rising length, and a smooth drift."""
    # A contrast sees lags up to two windows, and a few more serve its neighbours in the selection.
    reach = 2 * window + min(2 * window, 32)
    lags = np.arange(2 * reach)
    rows = [1.0 * (lags == 0), (lags == 0) - 0.5 * (lags == 1)]
    for length in _LENGTHS:
        # Lowering a convex covariance and cutting it at zero keeps it positive definite (Polya),
        # and changes no contrast within its range.
        end = np.exp(-min(reach, np.ceil(_RANGE * length)) / length)
        rows.append(np.maximum(np.exp(-lags / length) - end, 0) / (1 - end) * (lags < reach))
    # Bohman's window, which is positive definite and flat at the top.
    x = lags / len(lags)
    rows.append((1 - x) * np.cos(np.pi * x) + np.sin(np.pi * x) / np.pi)
    return np.array(rows)


def mixtures(variances: Floats, window: int) -> Floats:
    """(R, terms): weights for the `variances` (R, scales), as far as the window reaches."""
    table = basis(window)
    sizes = np.unique([*2 ** np.arange(window.bit_length()), window])
    responses = np.array([complete_variance(table[:, : 2 * size], size, 0) for size in sizes])
    known = np.arange(variances.shape[1])
    between = np.array([np.interp(np.log2(sizes), known, row) for row in np.eye(len(known))])
    weights = np.zeros((len(variances), len(table)))
    for row, target in enumerate(np.exp(np.log(variances) @ between)):
        relative = responses / target[:, None]
        norms = np.linalg.norm(relative, axis=0)
        for n_terms in (5, 7, len(table) - 1, len(table)):
            design = relative[:, :n_terms] / norms[:n_terms]
            solution = scipy.optimize.nnls(  # imported on first use, which white noise is spared
                np.vstack([design, _RIDGE * np.eye(n_terms)]),
                np.arange(len(sizes) + n_terms) < len(sizes),
            )[0]
            if np.abs(design @ solution - 1).max() < _MISFIT:
                break
        weights[row, :n_terms] = solution / norms[:n_terms]
    return weights
