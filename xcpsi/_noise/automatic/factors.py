"""The correlation between components, as the few common factors that stand out from chance."""

import numpy as np

from xcpsi._core.types import Bools, Floats
from xcpsi._noise.automatic.scales import Scale

_MOST_FACTORS = 32
_CLIP = 4.0
_RARE = 7.0  # times the median size, which is 4.7 standard deviations


def common_factors(scales: list[Scale], kept: list[Bools], variances: Floats) -> Floats:
    """(F, D): loadings whose products are the correlations, at the coarsest scales that suffice."""
    n_series = len(variances)
    wanted = int(np.clip(4 * n_series, 200, 1500))
    samples, seen = [np.empty((0, n_series))], [np.empty((0, n_series), bool)]
    for scale, windows, variance in reversed(list(zip(scales, kept, variances.T, strict=True))):
        if sum(map(len, samples)) < wanted and not np.isnan(variance).any():
            # Windows that do not overlap are nearly independent.
            rows = np.flatnonzero(windows[:: 2 * scale.size].any(axis=1)) * 2 * scale.size
            rows = rows[:: max(1, len(rows) // 2000)]
            if scale.size & (scale.size - 1) and len(rows) < wanted:
                continue  # Only powers of two are also independent of the finer scales' windows.
            standard = np.clip(scale.statistics[rows] / np.sqrt(variance), -_CLIP, _CLIP)
            samples.append(standard * windows[rows])
            seen.append(windows[rows])
    sample, observed = np.concatenate(samples), np.concatenate(seen)
    if n_series == 1 or len(sample) < 4:
        return np.zeros((0, n_series))
    loadings = _spikes(sample)
    # A change in many components looks like a factor too, but one that shows in a few windows only.
    strengths = np.abs(sample @ loadings.T)
    usual = (strengths <= _RARE * np.median(strengths, axis=0)).all(axis=1)
    if not usual.all() and usual.sum() >= 4:
        loadings = _spikes(sample[usual])
    # The zeros that stand for missing windows dilute each correlation by the root of both shares.
    loadings /= np.sqrt(np.maximum(observed.mean(axis=0), 0.25))
    return loadings / np.maximum(np.linalg.norm(loadings, axis=0) / 0.995, 1)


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
