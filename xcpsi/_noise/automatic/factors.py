"""The correlation between components, as the few common factors that stand out from chance."""

import numpy as np

from xcpsi._core.types import Floats

_MOST_FACTORS = 32
_LONGEST_BLOCK = 16  # Longer ones are too few, and hold more of the changes that were missed.
# Four contrasts for each series find a factor well, within these bounds on their number.
_CONTRASTS_PER_SERIES, _FEWEST_CONTRASTS, _MOST_CONTRASTS = 4, 200, 1500
_CLIP = 4.0  # standard deviations, so that no single contrast makes a factor
_LEAST_OBSERVED = 0.25  # the share of contrasts below which a series' loadings are left diluted
_MOST_SHARED = 0.99  # of a series' variance, so that the covariance stays positive definite


def common_factors(residuals: Floats, window: int) -> Floats:
    """(F, D): loadings whose products are the correlations, at the coarsest scales that suffice."""
    n_series = len(residuals)
    contrasts = _contrasts(residuals, window) if n_series > 1 else np.empty((0, n_series))
    if len(contrasts) < 4:
        return np.zeros((0, n_series))
    observed = ~np.isnan(contrasts)
    loadings = _spikes(np.where(observed, contrasts, 0.0))
    # The zeros that stand for missing windows dilute each correlation by the root of both shares.
    loadings /= np.sqrt(np.maximum(observed.mean(axis=0), _LEAST_OBSERVED))
    return loadings / np.maximum(np.linalg.norm(loadings, axis=0) / np.sqrt(_MOST_SHARED), 1)


def _contrasts(residuals: Floats, window: int) -> Floats:
    """(any, D): standardised differences of neighbouring blocks, which are nearly independent."""
    wanted = np.clip(_CONTRASTS_PER_SERIES * len(residuals), _FEWEST_CONTRASTS, _MOST_CONTRASTS)
    n_series, n_points = residuals.shape
    parts = [np.empty((n_series, 0))]
    for size in 2 ** np.arange(min(window, _LONGEST_BLOCK).bit_length())[::-1]:
        if sum(part.shape[1] for part in parts) < wanted and (n_pairs := n_points // (2 * size)):
            pairs = residuals[:, : n_pairs * 2 * size].reshape(n_series, n_pairs, 2, size)
            pairs = pairs[:, :: max(1, n_pairs // _MOST_CONTRASTS)]
            counts = np.count_nonzero(~np.isnan(pairs), axis=3)
            shares = 1 / np.where(counts > 0, counts, np.nan)
            rises = (np.nansum(pairs, axis=3) * shares) @ [-1, 1] / np.sqrt(shares.sum(axis=2))
            n_seen = np.maximum(np.count_nonzero(~np.isnan(rises), axis=1, keepdims=True), 1)
            spread = np.sqrt(np.nansum(np.square(rises), axis=1, keepdims=True) / n_seen)
            parts.append(np.clip(rises / np.where(spread > 1e-6, spread, np.nan), -_CLIP, _CLIP))
    return np.concatenate(parts, axis=1).T


def _spikes(sample: Floats) -> Floats:
    """Probabilistic principal components above the Marchenko-Pastur edge, shrunk."""
    n_rows, n_series = sample.shape
    sample = sample / np.maximum(np.linalg.norm(sample, axis=0), 1e-300)
    wide = n_series > n_rows
    values, vectors = np.linalg.eigh(sample @ sample.T if wide else sample.T @ sample)
    values, vectors = values[::-1], vectors[:, ::-1]
    n_factors = 0
    while True:
        n_left = n_series - n_factors
        bulk = max(values[n_factors:].sum() / n_left, 1e-12)
        ratio = n_left / (n_rows - n_factors)
        # Four Tracy-Widom scales above the edge: chance gets there in under 1 of 1,000 samples.
        margin = 4 * (n_left**-0.5 + n_rows**-0.5) ** (1 / 3) / (n_left**0.5 + n_rows**0.5)
        edge = bulk * (1 + np.sqrt(ratio)) ** 2 * (1 + margin)
        if n_factors >= min(_MOST_FACTORS, n_series - 1, n_rows // 3) or values[n_factors] <= edge:
            break
        n_factors += 1
    values, vectors = values[:n_factors], vectors[:, :n_factors]
    if wide:
        vectors = sample.T @ vectors / np.sqrt(values)
    middle = (values / bulk - 1 - ratio) / 2
    strength = middle + np.sqrt(np.maximum(middle**2 - ratio, 0))
    alignment = np.maximum(1 - ratio / strength**2, 0) / (1 + ratio / strength)
    return (vectors * np.sqrt(bulk * strength * alignment)).T.copy()
