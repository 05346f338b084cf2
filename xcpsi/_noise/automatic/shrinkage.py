"""Empirical Bayes shrinkage of the components' variances at each scale towards each other."""

from typing import NamedTuple

import numpy as np
from scipy.special import digamma

from xcpsi._core.types import Bools, Floats

_FEWEST_DEGREES = 2.0
# No estimate moves more than this many standard errors, so an odd one out keeps its own.
_FARTHEST_MOVE = 2.5


class Shrunk(NamedTuple):
    variances: Floats  # (D, S); NaN at a scale that no component has enough of
    own_error: Floats  # (D, S): the variance of their logarithms, the common level aside
    common_error: Floats  # (S, S): the covariance of that level, for independent components


def shrink(variances: Floats, n_windows: Floats, overlap: Floats) -> Shrunk:
    """`variances` (D, S) are means over `n_windows`. See `scales.overlap` for the last."""
    degrees = n_windows / np.diagonal(overlap)
    seen = (degrees >= np.minimum(_FEWEST_DEGREES, np.median(degrees, axis=0))) & (variances > 0)
    seen &= degrees >= 0.5
    half = np.where(seen, degrees, 2.0) / 2
    logs = np.log(np.where(seen, variances, 1.0)) + np.log(half) - digamma(half)
    errors = 1 / np.sqrt(half)
    correlation = overlap / np.sqrt(np.outer(np.diagonal(overlap), np.diagonal(overlap)))
    sampling = errors[:, :, None] * correlation * errors[:, None, :]

    # Levels differ far more than shapes. Taking the shape relative to the first scale keeps the
    # means comparable when some components lack a scale.
    weights = seen * half
    weights /= np.maximum(weights.sum(axis=0), 1e-300)
    centre = weights[:, 0] @ logs[:, 0] + (weights * (logs - logs[:, :1])).sum(axis=0)
    deviations = np.where(seen, logs - centre, logs[:, :1] - centre[0])
    between = _between_components(deviations, sampling, seen)

    total = between + sampling + 1e8 * ~seen[:, :, None] * np.eye(len(overlap))
    gains = np.linalg.solve(total, np.broadcast_to(between, total.shape)).transpose(0, 2, 1)
    moved = (gains @ deviations[:, :, None])[:, :, 0]
    reach = np.where(seen, _FARTHEST_MOVE * errors, np.inf)
    shrunk = np.exp(centre + np.clip(moved, deviations - reach, deviations + reach))
    # The logarithm's bias is only roughly known, so the level is set by the plain ratios.
    level = (weights * np.where(seen, variances, 0.0) / shrunk).sum(axis=0)
    own_error = np.maximum(np.diagonal(between - gains @ between, axis1=1, axis2=2), 0)
    common_error = np.einsum("ds,dst,dt->st", weights, sampling, weights)
    return Shrunk(shrunk * np.where(level > 0, level, np.nan), own_error, common_error)


def _between_components(deviations: Floats, sampling: Floats, seen: Bools) -> Floats:
    """(S, S): the scatter of the components less what sampling explains."""
    n_series, n_scales = deviations.shape
    if n_series == 1:
        return np.zeros((n_scales, n_scales))
    pairs = seen[:, :, None] & seen[:, None, :]
    typical = (sampling * pairs).mean(axis=0) + 1e-9 * np.eye(n_scales)
    root = np.linalg.cholesky(typical)
    white = np.linalg.solve(root, deviations.T)
    spreads, directions = np.linalg.eigh(white @ white.T / (n_series - 1))
    excess = np.maximum(spreads - 1 - np.sqrt(n_scales / n_series), 0)
    return (root @ directions * excess) @ (root @ directions).T
