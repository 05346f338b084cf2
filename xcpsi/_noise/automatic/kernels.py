"""Autocorrelations of finite range, and the mixture of them that has given window variances."""

from functools import lru_cache

import numpy as np
from scipy.optimize import nnls

from xcpsi._core.types import Floats
from xcpsi._core.window.variance import complete_variance

WHITE, ALTERNATING = 0, 1
# A finite range keeps each test local. Slower waves act on a window much as these do.
_RANGE_IN_WINDOWS = 6
_MISFIT = 0.03


@lru_cache(maxsize=8)
def basis(window: int) -> Floats:
    """(terms, lags): white, alternating, exponential of several lengths, and smooth drift."""
    n_lags = _RANGE_IN_WINDOWS * window
    lags = np.arange(n_lags)
    rows = [1.0 * (lags == 0), (lags == 0) - 0.5 * (lags == 1)]
    for length in 0.75 * 2.5 ** np.arange(2 + np.log(window) // np.log(2.5)):
        rows.append(np.exp(-lags / length) * _taper(lags / min(n_lags, 16 * length)))
    rows += [_taper(lags / reach) for reach in (n_lags / 3, n_lags)]
    return np.array(rows)


def _taper(x: Floats) -> Floats:
    """Bohman's window. It is positive definite, and so is its product with another such."""
    return np.where(x < 1, (1 - x) * np.cos(np.pi * x) + np.sin(np.pi * x) / np.pi, 0.0)


def responses(window: int, sizes: list[int], observed_share: Floats) -> Floats:
    """(D, S, terms): the variance of each scale's statistic under each unit term."""
    table = basis(window)
    complete = np.array([complete_variance(table[:, : 2 * size], size, 0) for size in sizes])
    # The mean of a random part of a window misses the whole mean by the scatter within it.
    pairs = [np.arange(size - 1, 0, -1) for size in sizes]
    within = np.array([(1 - table[:, 1 : len(n) + 1]) @ n / max(n.sum(), 1) for n in pairs])
    share = np.where(np.array(sizes) > 1, observed_share, 1.0)[:, :, None]
    return share * complete + (1 - share) * within


def mixture(responses: Floats, variances: Floats, errors: Floats) -> Floats:
    """(terms, D): non-negative weights. `errors` are the variances of the `variances`' logs."""
    weights = np.zeros(responses.shape[::2])
    for series, (design, target) in enumerate(zip(responses, variances, strict=True)):
        known = ~np.isnan(target)
        trust = 1 / np.sqrt(errors[series, known] + _MISFIT**2)
        relative = design[known] * (trust * target[0] / target[known])[:, None]
        # A slight ridge makes the mixture unique, and so a continuous function of the data.
        ridge = 1e-2 * np.eye(design.shape[1]) * np.maximum(np.linalg.norm(relative, axis=0), 1)
        solution = nnls(np.vstack([relative, ridge]), np.pad(trust, (0, len(ridge))))[0]
        weights[series] = target[0] * solution
    return weights.T
