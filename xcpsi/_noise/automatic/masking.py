"""Finding the windows that straddle a change, so that they do not count as noise."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, erf

from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._noise.automatic.scales import Scale, cross_correlation

# In standard deviations. Noise passes the first two so rarely that masking them biases the
# variance by about 1%. The third applies where many components change at once.
_ALONE_AT_WINDOW, _ALONE_BELOW_WINDOW, _IN_COMPANY = 3.75, 5.0, 1.5
_FALSE_COMPANY = 1e-4


class Masks(NamedTuple):
    kept: list[Bools]  # for each scale, the valid windows that straddle no change
    spared: tuple[Ints, Ints]  # the points and series that stayed at a shared change
    top_size: int


def no_masks(scales: list[Scale]) -> Masks:
    nothing = np.empty(0, np.int64)
    return Masks([scale.valid for scale in scales], (nothing, nothing), scales[-1].size)


def find_masks(scales: list[Scale], variances: Floats, loadings: Floats) -> Masks:
    """`variances` is (D, S). `loadings` (F, D) holds the common factors of the noise."""
    kept = [scale.valid.copy() for scale in scales]

    def mask(points: Ints, series: Ints) -> None:
        for scale, windows in zip(scales, kept, strict=True):
            straddling = points[:, None] - np.arange(1, 2 * scale.size)
            inside = (straddling >= 0) & (straddling < len(windows))
            windows[straddling[inside], np.repeat(series, inside.sum(axis=1))] = False

    top = scales[-1]
    spreads = np.sqrt(np.nan_to_num(variances, nan=np.inf)).T
    standard = top.statistics / spreads[-1]
    columns = _shared_changes(standard, top, loadings)
    rows, series = np.nonzero(np.abs(standard[columns]) > _IN_COMPANY)
    # Small scales go first, as they place a large step exactly.
    for scale, windows, spread in zip(scales, kept, spreads, strict=True):
        if scale is top:
            mask(columns[rows] + top.size, series)
        limit = _ALONE_AT_WINDOW if scale is top else _ALONE_BELOW_WINDOW
        if scale.size > 1 or scale is top:
            peaks, owners = _peaks(np.abs(scale.statistics) * windows, limit * spread, scale.size)
            mask(peaks + scale.size, owners)
    rows, series = np.nonzero(top.valid[columns] & (np.abs(standard[columns]) <= _IN_COMPANY))
    return Masks(kept, (columns[rows] + top.size, series), top.size)


def _peaks(heights: Floats, limits: Floats | float, radius: int) -> tuple[Ints, Ints]:
    """The entries above their column's limit that are the highest within the radius."""
    rows, columns = np.nonzero(heights > limits)
    for distance in range(1, radius):
        own = heights[rows, columns]
        highest = own >= heights[np.minimum(rows + distance, len(heights) - 1), columns]
        highest &= (rows < distance) | (own > heights[np.maximum(rows - distance, 0), columns])
        rows, columns = rows[highest], columns[highest]
    return rows, columns


def _shared_changes(standard: Floats, top: Scale, loadings: Floats) -> Ints:
    """The rows at which the components together move more than their common factors explain."""
    basis = np.linalg.qr(loadings.T)[0]
    residual = (standard - standard @ basis @ basis.T) * top.valid
    freedom = top.valid.sum(axis=1) - len(loadings)
    usable = freedom >= 2
    if not usable.any():
        return np.empty(0, np.int64)
    # A cap keeps one component's own large change from passing for a shared one.
    energy = np.minimum(np.square(residual), 12.0).sum(axis=1)
    levels = chdtri(np.arange(2, freedom.max() + 1), [[0.75], [_FALSE_COMPANY]])
    quartile, limit = levels[:, np.maximum(freedom - 2, 0)]
    unit = np.quantile((energy / quartile)[usable], 0.25)
    unit = max(unit, 1 - np.square(loadings).sum(axis=0).mean())
    heights = usable * np.square(residual).sum(axis=1) * (energy > unit * limit)
    return _peaks(heights[:, None], 0.0, top.size)[0]


def expected_squares(masks: Masks, scale: Scale, kept: Bools) -> Floats:
    """(D): the kept windows' sum of squares for unit variance.

    It is less than their number, since a series is spared at a shared change only if it is quiet.
    """
    density = np.exp(-(_IN_COMPANY**2) / 2) * np.sqrt(2 / np.pi)
    lost = _IN_COMPANY * density / erf(_IN_COMPANY / np.sqrt(2))
    squared = np.square(cross_correlation(scale.size, masks.top_size))
    points, series = masks.spared
    rows = points[:, None] - scale.size + np.arange(len(squared)) - len(squared) // 2
    affected = (rows >= 0) & (rows < len(kept))
    affected &= kept[np.clip(rows, 0, len(kept) - 1), series[:, None]]
    n_kept = kept.sum(axis=0)
    deficit = lost * np.bincount(series, affected @ squared, len(n_kept))
    return np.maximum(n_kept - deficit, (1 - lost) * n_kept)
