"""The steps of the automatic estimate, for one problem."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from xcpsi._core.covariance import Covariance
from xcpsi._core.types import Bools, Floats
from xcpsi._noise.automatic import kernels
from xcpsi._noise.automatic.allowance import tail_allowance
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
    """The weights of the terms (terms, D), the common factors (F, D) and the uncertainty."""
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
    squares = np.square(factors @ factors.T).sum() - np.square(np.square(factors).sum(axis=0)).sum()
    redundancy = 1 + squares / len(floor)
    common_error = shrunk.common_error * redundancy
    errors = shrunk.own_error + np.diagonal(common_error)
    shares = np.array([scale.observed_share for scale in scales]).T
    responses = kernels.responses(window, sizes, shares)
    responses *= _supported_terms(shrunk.variances, common_error, responses.shape[2])[:, None]
    if not responses[:, :, kernels.WHITE + 1 :].any():
        errors = errors[:, :1] * sizes
        doubt = errors[:, 0]
    else:
        doubt = errors[:, -1]
    # An uncertain variance makes the tail heavier too, as Student's distribution shows.
    margin = doubt + tail_allowance(scales, masks.kept, _filled(shrunk.variances), redundancy)
    weights = kernels.mixture(responses, shrunk.variances, errors) * (1 + margin)
    own = np.median(shrunk.own_error[:, -1]) + shrunk.common_error[-1, -1]
    return weights, factors, float(np.sqrt(own) / 2)


def _supported_terms(variances: Floats, common_error: Floats, n_terms: int) -> Bools:
    """(D, terms): white noise alone unless the variance changes with the scale beyond chance."""
    contrast = np.diagonal(common_error) - 2 * common_error[0] + common_error[0, 0]
    leeway = np.maximum(2 * np.sqrt(np.maximum(contrast, 0)), 0.02)
    rise = np.nan_to_num(np.log(variances / variances[:, :1]))
    supported = np.ones((len(variances), n_terms), bool)
    if (rise.mean(axis=0) <= leeway).all() and (np.abs(rise) <= 1.5 * leeway + 0.1).all():
        supported[:, kernels.WHITE + 1 :] = False
    else:
        supported[:, kernels.ALTERNATING] = rise[:, 1] < -leeway[1]
    return supported


def _filled(variances: Floats) -> Floats:
    """A scale that could not be measured takes the variance of the one below."""
    filled = variances.copy()
    for scale in range(1, filled.shape[1]):
        filled[:, scale] = np.where(
            np.isnan(filled[:, scale]), filled[:, scale - 1], filled[:, scale]
        )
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
