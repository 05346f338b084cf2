"""The skewness and the kurtosis of the noise."""

import numpy as np

from xcpsi._core.types import Floats, Ints
from xcpsi._noise.inspection.packed import Packed

# They are measured on each point less the mean of its two neighbours, which a wave does not reach.
# That keeps these shares of a single point's skewness and kurtosis.
_KEPT = np.array([0.75 / 1.5**1.5, 0.5])
# n times the variances of the two estimates in Gaussian noise: 6 and 24 times the sums of the
# third and fourth powers of those residuals' correlations, which are 1, -2/3 and 1/6.
_SAMPLING = np.array([2.5, 33.5])
_OWN_EVIDENCE = 2.0  # standard errors that a difference must reach to count
# Standard deviations. The outliers are gone, so a sharper bend is a piece of some real event.
_SHARPEST = 8.0


def tail_moments(residuals: Floats, segments: Ints, n_components: int) -> Floats:
    """(R, 2). `segments` (R, n) numbers each point's. The rows are problems of `n_components`."""
    bends = -np.diff(Packed(residuals, segments, segments).without(np.isnan(residuals)).steps)
    counts = np.count_nonzero(~np.isnan(bends), axis=1)
    bends[np.isnan(bends)] = 0.0
    n = np.maximum(counts, 1)[:, None]
    variance = np.einsum("rn,rn->r", bends, bends)[:, None] / n
    is_known = variance > 1e-12
    bends /= np.sqrt(np.where(is_known, variance, 1.0))
    squares = np.square(bends.clip(-_SHARPEST, _SHARPEST, out=bends))
    sums = np.column_stack([np.einsum("rn,rn->r", squares, each) for each in (bends, squares)])
    own, errors, weights = (
        each.reshape(-1, n_components, each.shape[1])
        for each in ((sums / n - [0, 3]) * is_known, _SAMPLING / n, n * is_known)
    )

    total = np.maximum(weights.sum(axis=1, keepdims=True), 1)
    common = (weights * own).sum(axis=1, keepdims=True) / total
    # A sample tends to miss the tails, so a figure that stands out at all is taken in full.
    common *= np.abs(common) > _OWN_EVIDENCE * np.sqrt(_SAMPLING / total)
    margin = _OWN_EVIDENCE * np.sqrt(errors)
    moments = common.clip(own - margin, own + margin)
    moments[..., 1] = moments[..., 1].clip(0)
    return moments.reshape(-1, 2) / _KEPT
