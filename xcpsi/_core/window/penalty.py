"""The default penalty: the score that pure noise exceeds anywhere in 5% of sequences."""

from functools import lru_cache

import numpy as np

from xcpsi._core.covariance import Covariance
from xcpsi._core.types import Bools, Floats
from xcpsi._core.window.detector import Detector
from xcpsi._core.window.filter import filter_taps
from xcpsi._core.window.null_scores import NullScores
from xcpsi._core.window.statistics.base import Statistic

FALSE_ALARM_RATE = 0.05


def default_penalties(
    detector: Detector, covariance: Covariance, usable: Bools, n_points: int
) -> Floats:
    """(P): one for each problem, from its noise and its number of usable components."""
    penalties = np.zeros(len(usable))
    known: dict[tuple[int, bytes], float] = {}
    own_index = covariance.own_index(np.arange(len(usable)))
    for problem in np.flatnonzero(usable.any(axis=1)):
        key = (int(own_index[problem]), usable[problem].tobytes())
        if key not in known:
            model = covariance.for_problems(slice(problem, problem + 1))
            null = _null_scores(detector, model, usable[problem])
            known[key] = null.threshold(detector.n_columns(n_points), FALSE_ALARM_RATE)
        penalties[problem] = known[key]
    return penalties


def _null_scores(detector: Detector, covariance: Covariance, usable: Bools) -> NullScores:
    filtered = _filtered_autocovariance(detector, covariance)[usable]  # (D, terms, lags)
    gain = filtered[:, :, 0].T
    by_lag = np.einsum("cd,dcl->dl", covariance.marginal[0][:, usable], filtered)
    scale = 1 / np.sqrt(by_lag[:, 0]) if detector.standardize else np.ones(len(by_lag))
    own = scale * np.sqrt((covariance.variance[0][:, usable] * gain).sum(axis=0))
    shared = covariance.loadings[0][:, :, usable] * (np.sqrt(gain) * scale)[:, None]
    shared = shared.reshape(-1, len(own))
    pooled = np.square(scale) @ by_lag
    own, shared = _canonical(own, shared[shared.any(axis=1)])
    parts = (_rounded(part).tobytes() for part in (own, shared, pooled / pooled[0]))
    return _cached_null_scores(detector.statistic, *parts)


@lru_cache(maxsize=8)
def _cached_null_scores(
    statistic: Statistic, own: bytes, shared: bytes, correlation: bytes
) -> NullScores:
    spread = np.frombuffer(own)
    loadings = np.frombuffer(shared).reshape(-1, len(spread))
    return NullScores(statistic, spread, loadings, np.frombuffer(correlation))


def _canonical(own: Floats, shared: Floats) -> tuple[Floats, Floats]:
    """One form for every order of the components, so that the penalty does not depend on it."""
    if not len(shared):
        return np.sort(own), shared
    total = own**2 + np.square(shared).sum(axis=0)
    row_sums = own**2 + shared.sum(axis=1) @ shared
    order = np.lexsort([_rounded(key) for key in (own, row_sums, total)])
    triangle = np.asarray(np.linalg.qr(shared[:, order], mode="r"))
    return own[order], triangle * np.where(np.diagonal(triangle) < 0, -1, 1)[:, None]


def _rounded(array: Floats) -> Floats:
    """Six digits of the largest entry, so that rounding error does not alter the simulation."""
    largest = np.abs(array).max(initial=0.0)
    unit = 2.0 ** np.round(np.log2(largest) - 20) if largest > 0 else 1.0
    return np.round(array / unit) * unit + 0.0


def _filtered_autocovariance(detector: Detector, covariance: Covariance) -> Floats:
    """(D, terms, 4L + 1): the autocovariance of the window statistic of each unit term."""
    span = 2 * detector.window
    table, kinds = covariance.lag_table(3 * span + 1)
    if covariance.sigma is not None:
        table = table * _average_diagonals(covariance.sigma, 3 * span + 1, detector.standardize)
    spectrum = np.fft.rfft(np.concatenate([table, table[..., -2:0:-1]], axis=-1))

    # With points held out, even and odd columns have different filters. Both are averaged.
    masks = [np.arange(span) % 2 == parity if detector.hold_out else None for parity in (0, 1)]
    even, odd = (
        np.fft.rfft(filter_taps(detector.window, detector.tolerance, mask), 6 * span)
        for mask in masks
    )
    alike = np.fft.irfft(spectrum * (np.abs(even) ** 2 + np.abs(odd) ** 2) / 2)
    alike[..., 1::2] = np.fft.irfft(spectrum * (even * odd.conj()).real)[..., 1::2]
    return alike[kinds[0], :, : 2 * span + 1]


def _average_diagonals(sigma: Floats, n_lags: int, as_correlation: bool) -> Floats:
    """The stationary model nearest to a general covariance."""
    std = np.sqrt(np.diagonal(sigma)) if as_correlation else np.ones(len(sigma))
    by_lag = [
        np.mean(np.diagonal(sigma, lag) / (std[lag:] * std[: len(std) - lag]))
        for lag in range(min(n_lags, len(sigma)))
    ]
    return np.pad(by_lag, (0, n_lags - len(by_lag)), mode="edge")
