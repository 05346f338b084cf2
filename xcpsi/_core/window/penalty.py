"""The default penalty: the score that pure noise exceeds anywhere in 5% of sequences."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.covariance import Covariance
from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._core.window.detector import Detector
from xcpsi._core.window.filter import filter_taps
from xcpsi._core.window.null_scores import NullScores
from xcpsi._core.window.statistics.base import Statistic

FALSE_ALARM_RATE = 0.05
# The AR(1) coefficients that stand in for estimated noise, white noise among them. They run from
# -0.76 to 0.995, evenly in Fisher's z; the penalty hardly changes beyond either end.
_STAND_INS = np.tanh(np.arange(-8, 25) / 8)
_KEPT_BITS = 20  # six digits


def default_penalties(
    detector: Detector, covariance: Covariance, usable: Bools, n_points: int
) -> Floats:
    """(P): one for each problem, from its noise and its number of usable components."""
    if covariance.levels is not None:  # Where the level matters at all, its average stands for it.
        covariance = replace(covariance, levels=None).scaled(np.sqrt(covariance.levels.mean_square))
    n_columns, penalties = detector.n_columns(n_points), np.zeros(len(usable))
    own_index = covariance.own_index(np.arange(len(usable)))
    due = usable.sum(axis=1) > 0
    is_single = usable.shape[1] == 1

    # Only an automatic estimate has tails. It differs for each problem, and is not exact anyway.
    if covariance.tails is not None and (detector.standardize or is_single):
        is_independent = is_single | ~covariance.loadings.any(axis=(1, 2, 3))
        which = np.flatnonzero(due & is_independent[own_index])
        penalties[which] = _by_stand_in(detector, covariance, which, usable[which], n_columns)
        due[which] = False

    # Standardising leaves nothing of AR(1) noise but its coefficients.
    traits: NDArray[Any] = np.arange(len(covariance.variance))
    if detector.standardize and covariance.rho is not None:
        traits = covariance.rho
    known: dict[tuple[bytes, bytes], float] = {}
    for problem in np.flatnonzero(due):
        key = (traits[own_index[problem]].tobytes(), usable[problem].tobytes())
        if key not in known:
            model = covariance.for_problems(slice(problem, problem + 1))
            known[key] = _simulated(detector, model, usable[problem], n_columns)
        penalties[problem] = known[key]
    return penalties


def _by_stand_in(
    detector: Detector, covariance: Covariance, problems: Ints, usable: Bools, n_columns: int
) -> Floats:
    """For independent components: the penalties of the AR(1) noise that is most like theirs.

    Noise acts on a standardised statistic only through its roughness, which sets how many
    separate chances a sequence has of a high score. So a few simulations serve any number of
    problems.
    """
    table, kinds = _filtered_autocovariance(detector, covariance)
    own = covariance.own_index(problems)
    by_lag = np.einsum("pcd,pdcl->pdl", covariance.marginal[own], table[..., :2][kinds[own]])
    by_lag[~usable] = 1.0
    counts = usable.sum(axis=1)
    roughness = (1 - by_lag[..., 1] / by_lag[..., 0]).sum(axis=1) / counts
    offered = _filtered_autocovariance(detector, _ar1(_STAND_INS))[0][:, 0]
    nearest = np.abs(roughness[:, None] - (1 - offered[:, 1] / offered[:, 0])).argmin(axis=1)

    cases, inverse = np.unique(counts * len(_STAND_INS) + nearest, return_inverse=True)
    standardised = replace(detector, standardize=True)
    penalties = np.array(
        [
            _simulated(standardised, _ar1(np.full(n, _STAND_INS[k])), np.ones(n, bool), n_columns)
            for n, k in zip(*np.divmod(cases, len(_STAND_INS)), strict=True)
        ]
    )[inverse]
    if detector.standardize:
        return penalties
    # The score of a single series is a constant plus a multiple of its magnitude.
    constant = detector.statistic.weights(np.ones(1), 1).constant
    return (penalties - constant) * by_lag[:, 0, 0] ** (detector.statistic.power / 2) + constant


def _ar1(rho: Floats) -> Covariance:
    return Covariance(np.ones((1, 1, len(rho))), np.zeros((1, 1, 0, len(rho))), rho=rho[None])


def _simulated(detector: Detector, covariance: Covariance, usable: Bools, n_columns: int) -> float:
    """The penalty of one problem."""
    table, kinds = _filtered_autocovariance(detector, covariance)
    filtered = table[kinds[0, usable]]  # (D, terms, lags)
    gain = filtered[:, :, 0].T
    by_lag = np.einsum("cd,dcl->dl", covariance.marginal[0][:, usable], filtered)
    scale = 1 / np.sqrt(by_lag[:, 0]) if detector.standardize else np.ones(len(by_lag))
    own = scale * np.sqrt((covariance.variance[0][:, usable] * gain).sum(axis=0))
    shared = covariance.loadings[0][:, :, usable] * (np.sqrt(gain) * scale)[:, None]
    shared = shared.reshape(-1, len(own))
    pooled = np.square(scale) @ by_lag
    own, shared = _canonical(own, shared[shared.any(axis=1)])
    null = _cached_null_scores(detector.statistic, *(_rounded(x).tobytes() for x in (own, shared)))
    return null.threshold(_rounded(pooled / pooled[0]), n_columns, FALSE_ALARM_RATE)


@lru_cache(maxsize=8)
def _cached_null_scores(statistic: Statistic, own: bytes, shared: bytes) -> NullScores:
    spread = np.frombuffer(own)
    return NullScores(statistic, spread, np.frombuffer(shared).reshape(-1, len(spread)))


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
    """To the leading bits of the largest entry, so that rounding cannot alter the simulation."""
    largest = np.abs(array).max(initial=0.0)
    unit = 2.0 ** np.round(np.log2(largest) - _KEPT_BITS) if largest > 0 else 1.0
    return np.round(array / unit) * unit + 0.0  # The sum turns -0.0, of other bytes, into 0.0.


def _filtered_autocovariance(detector: Detector, covariance: Covariance) -> tuple[Floats, Ints]:
    """Like `Covariance.lag_table`, but of the window statistic and up to the lag 4L."""
    span = 2 * detector.window
    # Filtering reaches one span further than the two that are wanted.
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
    return alike[..., : 2 * span + 1], kinds


def _average_diagonals(sigma: Floats, n_lags: int, as_correlation: bool) -> Floats:
    """The stationary model nearest to a general covariance."""
    std = np.sqrt(np.diagonal(sigma)) if as_correlation else np.ones(len(sigma))
    by_lag = [
        np.mean(np.diagonal(sigma, lag) / (std[lag:] * std[: len(std) - lag]))
        for lag in range(min(n_lags, len(sigma)))
    ]
    return np.pad(by_lag, (0, n_lags - len(by_lag)), mode="edge")
