"""Isolated wild values."""

import numpy as np
from scipy.special import ndtri

from xcpsi._core.types import Floats

_LIMIT = 8.0  # in standard deviations of the noise from point to point


def quantile_of_observed(values: Floats, share: float) -> Floats:
    """Down each column; NaN for an empty one. Much quicker than ``np.nanquantile``."""
    if not len(values):
        return np.full(values.shape[1], np.nan)
    ordered = np.sort(values.T, axis=1)
    place = np.maximum((~np.isnan(ordered)).sum(axis=1) - 1, 0) * share
    rows, low = np.arange(len(ordered)), place.astype(int)
    below, above = ordered[rows, low], ordered[rows, np.ceil(place).astype(int)]
    return below + (place - low) * (above - below)


def rounding_variance(steps: Floats) -> Floats:
    """(D): that of the least step which a series takes, a floor for series that rarely move."""
    sizes = np.abs(steps)
    least = np.where(sizes > 0, sizes, np.inf).min(axis=0, initial=np.inf)
    return np.where(np.isfinite(least), least**2 / 12, np.nan)


def without_outliers(values: Floats, floor: Floats) -> Floats:
    """(n, D) with NaN for each value that is far from the median of the seven around it."""
    steps = np.diff(values, axis=0)
    spread = quantile_of_observed(np.abs(steps), 0.8) / ndtri(0.9) / np.sqrt(2)
    limit = _LIMIT * np.fmax(spread, np.sqrt(floor))
    cleaned = values.copy()
    points, series = np.nonzero(np.abs(steps) > limit)
    points, series = np.concatenate([points, points + 1]), np.concatenate([series, series])
    around = values[np.clip(points + np.arange(-3, 4)[:, None], 0, len(values) - 1), series]
    wild = np.abs(values[points, series] - quantile_of_observed(around, 0.5)) > limit[series]
    cleaned[points[wild], series[wild]] = np.nan
    return cleaned
