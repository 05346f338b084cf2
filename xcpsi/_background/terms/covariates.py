"""The response to a covariate is a natural cubic spline: a line, then one knot after another."""

import warnings

import numpy as np

from xcpsi._core.types import Floats

# The two ends, beyond which the response is straight, and then the knots.
_QUANTILES = (0.01, 0.99, 0.5, 0.2, 0.8, 0.07, 0.93, 0.35, 0.65)
N_KNOTS = len(_QUANTILES)


def knots_of(covariate: Floats) -> Floats:
    """(R, N_KNOTS), from (R, n)."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of an empty series
        knots = np.nanquantile(covariate, _QUANTILES, axis=1).T
        is_rare = knots[:, 0] == knots[:, 1]
        knots[is_rare, :2] = np.nanquantile(covariate[is_rare], [0, 1], axis=1).T.reshape(-1, 2)
    return np.nan_to_num(knots)


def columns(covariate: Floats, knots: Floats) -> Floats:
    low, width = knots[:, :1], knots[:, 1:2] - knots[:, :1]
    width = np.where(width > 0, width, 1.0)
    place, inner = (covariate - low) / width, ((knots[:, 2:] - low) / width).T[:, :, None]
    inside = place.clip(0, 1)
    past = np.maximum(inside - inner, 0)
    bends = past * past * past - (1 - inner) * (inside * inside * inside)
    bends -= 3 * inner * (1 - inner) * np.maximum(place - 1, 0)
    return np.concatenate([place[None], bends])
