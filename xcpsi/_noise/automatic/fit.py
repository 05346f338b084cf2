"""The steps of the automatic estimate, for one problem."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from xcpsi._core.covariance import Covariance
from xcpsi._core.types import Floats
from xcpsi._noise.automatic import kernels
from xcpsi._noise.automatic.factors import common_factors
from xcpsi._noise.automatic.masking import Masks, expected_squares, find_masks, no_masks
from xcpsi._noise.automatic.outliers import (
    quantile_of_observed,
    rounding_variance,
    without_outliers,
)
from xcpsi._noise.automatic.scales import Scale, measure_scales, overlap, scale_sizes
from xcpsi._noise.automatic.shrinkage import Shrunk, shrink

_FEWEST_STEPS = 3
_MEDIAN_INEFFICIENCY = 1.6
_ALLOWANCE = 1.0
_TAIL = 1.0

class Fit(NamedTuple):
    covariance: Covariance
    uncertainty: float  # the typical relative error of a standard error at the window


def fit_noise(pieces: list[Floats], window: int) -> Fit:
    """`pieces` are stretches (D, n) of the same components. One that never varies gets NaN."""
    values = np.ascontiguousarray(np.concatenate(pieces, axis=1).T)
    labels = np.repeat(np.arange(len(pieces)), [piece.shape[1] for piece in pieces])
    table, n_series = kernels.basis(window), values.shape[1]
    steps = np.diff(values, axis=0)[labels[1:] == labels[:-1]]
    floor = rounding_variance(steps)
    live = ~np.isnan(floor) & ((~np.isnan(steps)).sum(axis=0) >= _FEWEST_STEPS)

    weights, factors, uncertainty = np.zeros((len(table), 0)), np.zeros((0, 0)), np.inf
    if live.any():
        cleaned = without_outliers(np.compress(live, values, axis=1), floor[live])
        scales = measure_scales(cleaned, labels, scale_sizes(window))
        weights, factors, uncertainty = _fit_scales(scales, floor[live], window)
    variance = np.full((1, len(table), n_series), np.nan)
    variance[0][:, live] = weights * (1 - np.square(factors).sum(axis=0))
    loadings = np.zeros((1, len(table), len(factors), n_series))
    loadings[0][..., live] = np.sqrt(weights)[:, None] * factors
    return Fit(Covariance(variance, loadings, autocorrelation=table), uncertainty)


def _fit_scales(scales: list[Scale], floor: Floats, window: int) -> tuple[Floats, Floats, float]:
    sizes = [scale.size for scale in scales]
    sampling = overlap(sizes)

    # Changes inflate the first estimate, so the largest are masked first and the rest follow.
    masks = no_masks(scales)
    shrunk = _variances(scales, masks, floor, sampling, robust=True)
    fine_factors = common_factors(scales[:2], masks.kept[:2], shrunk.variances[:, :2])
    for robust in (True, False, False):
        masks = find_masks(scales, _filled(shrunk.variances), fine_factors)
        shrunk = _variances(scales, masks, floor, sampling, robust)
    factors = common_factors(scales, masks.kept, shrunk.variances)

    # Correlated components repeat each other's sampling error.
    n_series = len(floor)
    shared = np.square(factors @ factors.T).sum() - np.square(np.square(factors).sum(axis=0)).sum()
    common_error = shrunk.common_error * (1 + shared / n_series)
    errors = shrunk.own_error + np.diagonal(common_error)
    variances = shrunk.variances
    contrast = np.diagonal(common_error) - 2 * common_error[0] + common_error[0, 0]
    leeway = np.maximum(2 * np.sqrt(np.maximum(contrast, 0)), 0.02)
    rise = np.nan_to_num(np.log(variances / variances[:, :1]))

    shares = np.array([scale.observed_share for scale in scales]).T
    responses = kernels.responses(window, sizes, shares)
    if (rise.mean(axis=0) <= leeway).all() and (np.abs(rise) <= 1.5 * leeway + 0.1).all():
        responses[:, :, kernels.WHITE + 1 :] = 0
        errors = np.broadcast_to(errors[:, :1] * sizes, errors.shape)
    elif len(sizes) > 1:
        responses[rise[:, 1] >= -leeway[1], :, kernels.ALTERNATING] = 0
    weights = kernels.mixture(responses, variances, errors)
    import os
    A=float(os.environ.get("A",1));T=float(os.environ.get("T",1))
    top=scales[-1]
    z=scales[0].statistics**2/variances[:,0]*masks.kept[0]
    n=masks.kept[0].sum()
    kurt=max(2*((z*z).sum()/n/(z.sum()/n)**2-3),0)
    whiteshare=variances[:,0]/_filled(variances)[:,-1]
    weights*=1+A*errors[:,-1]+T*kurt/(2*window)*np.minimum(whiteshare,1)**2
    own = np.median(shrunk.own_error[:, -1]) + shrunk.common_error[-1, -1]
    return weights, factors, float(np.sqrt(own) / 2)


def _filled(variances: Floats) -> Floats:
    """A scale that could not be measured takes the variance of the one below."""
    filled = variances.copy()
    for scale in range(1, filled.shape[1]):
        filled[:, scale] = np.where(np.isnan(filled[:, scale]), filled[:, scale - 1], filled[:, scale])
    return filled


def _variances(
    scales: list[Scale], masks: Masks, floor: Floats, sampling: Floats, robust: bool
) -> Shrunk:
    variances, n_windows = [], []
    for scale, kept in zip(scales, masks.kept, strict=True):
        squares = np.einsum("nd,nd,nd->d", scale.statistics, scale.statistics, kept)
        variance = squares / np.maximum(expected_squares(masks, scale, kept), 1e-300)
        if robust:
            some = np.s_[:: max(1, scale.size // 4, len(kept) // (256 * scale.size))]
            sizes = np.where(kept[some], np.abs(scale.statistics[some]), np.nan)
            by_median = np.square(quantile_of_observed(sizes, 0.5) / ndtri(0.75))
            variance = np.where(by_median > floor, np.minimum(by_median, variance), variance)
        variances.append(np.maximum(variance, floor))
        n_windows.append(kept.sum(axis=0))
    inflation = _MEDIAN_INEFFICIENCY if robust else 1.0
    return shrink(np.transpose(variances), np.transpose(n_windows), inflation * sampling)
