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
_WILD = 10  # One series in this many, at either extreme, counts only as the next one does.


def tail_moments(residuals: Floats, segments: Ints, n_components: int) -> Floats:
    """(R, 2). `segments` (R, n) numbers each point's. The rows are problems of `n_components`."""
    bends = -np.diff(Packed(residuals, segments, segments).without(np.isnan(residuals)).steps)
    counts = np.count_nonzero(~np.isnan(bends), axis=1)
    bends[np.isnan(bends)] = 0.0
    squares, n = np.square(bends), np.maximum(counts, 1)
    variance = squares.sum(axis=1) / n
    is_known = variance > 1e-12
    variance[~is_known] = 1.0
    skewness = np.einsum("rn,rn->r", squares, bends) / n / variance**1.5
    kurtosis = np.einsum("rn,rn->r", squares, squares) / n / variance**2 - 3
    own, errors = np.stack([skewness, kurtosis], axis=1), _SAMPLING / n[:, None]
    own, errors, weights = (
        each.reshape(-1, n_components, each.shape[1])
        for each in (own * is_known[:, None], errors, (counts * is_known)[:, None])
    )

    ordered, n_known = (
        np.sort(np.where(weights > 0, own, np.inf), axis=1),
        (weights > 0).sum(axis=1, keepdims=True),
    )
    n_wild = (n_known + _WILD // 2) // _WILD
    low, high = (
        np.nan_to_num(np.take_along_axis(ordered, rank, 1), posinf=0.0)
        for rank in (n_wild, n_known - 1 - n_wild)
    )
    total = np.maximum(weights.sum(axis=1, keepdims=True), 1)
    common = (weights * own.clip(low, high)).sum(axis=1, keepdims=True) / total
    # A sample tends to miss the tails, so a figure that stands out at all is taken in full.
    common *= np.abs(common) > _OWN_EVIDENCE * np.sqrt(_SAMPLING / total)
    moments = (common + _beyond(own - common, _OWN_EVIDENCE * np.sqrt(errors))) / _KEPT
    # A series of heavy tails often shows none in a sample, so it has at least its cohort's.
    moments[..., 1] = np.maximum(moments[..., 1], np.maximum(common[..., 1] / _KEPT[1], 0))
    return moments.reshape(-1, 2)


def _beyond(values: Floats, margin: Floats) -> Floats:
    return np.sign(values) * np.maximum(np.abs(values) - margin, 0)
