"""Each series' variance at each scale, by empirical Bayes over a catalogue of shapes."""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from xcpsi._core.arrays import joined, subset
from xcpsi._core.types import Bools, Floats
from xcpsi._noise.automatic.sample import Energies
from xcpsi._noise.automatic.terms import thinned, wave_variances

# The prior, before a cohort has had its say. A weak drift looks just like a few weak steps, and
# steps are what is sought, so drift is the rarest.
_WHITE, _ALTERNATING, _WAVE, _DRIFT = 0.5, 0.03, 0.42, 0.05
_LENGTHS = 0.5 * 1.5 ** np.arange(11)  # of the waves, up to 29 points
_DRIFT_LENGTHS = (60.0, 200.0, 1e4)
_LEAST_DRIFT = 0.25  # its variance at a scale of 16, relative to that of the white noise
# No shape is right to better than a few percent, so fine scales must not outvote the coarse ones.
_MOST_COUNTS = 1000.0
_PRIOR_SERIES = 1.0  # the weight of the prior against a cohort
_EM_STEPS = 12
_MOST_SERIES = 512  # that are fitted at once, as each takes 40 kB, and that a prior is learnt from
_DENSITIES = 6  # to an octave; series that are observed about as densely share a catalogue
_TINY = 1e-8  # of the variance from point to point; it keeps a noiseless series finite


class Shapes(NamedTuple):
    """Of R series."""

    variances: Floats  # (R, scales): as if every point were observed
    observed: Floats  # (R, scales): at the series' own density
    errors: Floats  # (R, scales): the variance of the logarithm of `variances`
    is_white: Bools
    misfits: Floats  # minus twice the log of the likelihood, over all shapes
    priors: Floats  # (P, shapes): what each problem's components say of the catalogue


def fit_shapes(
    energies: Energies, density: Floats, n_components: int, priors: Floats | None = None
) -> Shapes:
    """The rows are problems of `n_components` series. `priors` are learnt unless they are given."""
    n_series = len(density)
    if n_series == n_components > _MOST_SERIES:

        def of_some(rows: slice, priors: Floats | None) -> Shapes:
            return fit_shapes(subset(energies, rows), density[rows], len(density[rows]), priors)

        priors = of_some(np.s_[:: n_series // _MOST_SERIES + 1], priors).priors
        tops = range(0, n_series, _MOST_SERIES)
        parts = (of_some(np.s_[top : top + _MOST_SERIES], priors) for top in tops)
        return joined(parts)._replace(priors=priors)
    shrink = _MOST_COUNTS / np.maximum(energies.counts, _MOST_COUNTS)
    counts, squares = (
        energies.counts * shrink,
        (energies.squares + _TINY * energies.counts) * shrink,
    )
    total, n_scales = counts.sum(axis=1, keepdims=True), counts.shape[1]
    complete, prior = _catalogue(n_scales, 1.0)

    # The likelihood of each shape, at the scale that suits it best.
    log_scales, log_likelihood = np.empty((2, len(counts), len(prior)))
    kinds = np.exp2(np.round(np.log2(density) * _DENSITIES) / _DENSITIES)
    for kind in np.unique(kinds):
        rows, shapes = kinds == kind, _catalogue(n_scales, kind)[0]
        fitted = np.log(
            np.maximum(squares[rows] / np.maximum(total[rows], 1) @ (1 / shapes.T), _TINY)
        )
        log_scales[rows] = fitted
        log_likelihood[rows] = total[rows] / -2 * fitted - counts[rows] / 2 @ np.log(shapes.T)
    by_problem = log_likelihood.reshape(-1, n_components, len(prior))
    likelihood = _relative(by_problem)
    if priors is None:
        priors = _learnt_priors(by_problem, likelihood, total.reshape(-1, n_components) > 0, prior)
    posterior = (likelihood * priors[:, None]).reshape(len(counts), -1)
    evidence = posterior.sum(axis=1)
    posterior /= evidence[:, None]
    misfits = -2 * (np.log(evidence) + log_likelihood.max(axis=1))

    # White noise is taken as such, since a trace of a wave would slow every test for nothing.
    is_white = posterior[:, 0] > 0.5
    posterior[is_white] = np.arange(len(prior)) == 0
    logs, weighted = np.log(complete), posterior * log_scales
    level = weighted.sum(axis=1, keepdims=True)
    mean = level + posterior @ logs
    second = (
        np.einsum("rk,rk->r", weighted, log_scales)[:, None]
        + 2 * weighted @ logs
        + posterior @ logs**2
    )
    observed = mean.copy()
    for kind in np.unique(kinds[kinds < 1]):
        rows = kinds == kind
        observed[rows] = level[rows] + posterior[rows] @ np.log(_catalogue(n_scales, kind)[0])
    errors = np.maximum(second - mean**2, 0) + 2 / np.maximum(total, 1)
    return Shapes(np.exp(mean), np.exp(observed), errors, is_white, misfits, priors)


def _learnt_priors(
    log_likelihood: Floats, likelihood: Floats, seen: Bools, prior: Floats
) -> Floats:
    """(P, shapes), from likelihoods (P, D, shapes) of which those `seen` (P, D) have any data."""
    n_seen = seen.sum(axis=1)[:, None, None]
    if n_seen.max() < 2:
        return np.broadcast_to(prior, (len(seen), len(prior)))
    # Expectation maximisation is slow to find that all series agree, so it starts half there.
    common = _relative(np.log(prior) + log_likelihood.sum(axis=1, keepdims=True))
    learnt = (common / common.sum(axis=2, keepdims=True) + prior) / 2
    for _ in range(_EM_STEPS):
        evidence = likelihood @ learnt.transpose(0, 2, 1)
        shares = learnt * ((seen[:, :, None] / evidence).transpose(0, 2, 1) @ likelihood)
        learnt = (shares + _PRIOR_SERIES * prior) / (n_seen + _PRIOR_SERIES)
    return np.where(n_seen > 1, learnt, prior)[:, 0]


def _relative(logs: Floats) -> Floats:
    # The floor keeps clear of subnormal numbers, on which arithmetic is very slow.
    return np.exp(np.maximum(logs - logs.max(axis=-1, keepdims=True), -200))


@lru_cache(maxsize=64)
def _catalogue(n_scales: int, density: float) -> tuple[Floats, Floats]:
    """The shapes (shapes, scales), white noise first, and their prior."""
    sizes = np.exp2(np.arange(n_scales, dtype=np.float64))

    def scaled(term: Floats, strengths: Floats) -> list[Floats]:
        return [strength * thinned(term, density) for strength in strengths]

    def wave(length: float, factor: float, least: float = 0.08) -> list[Floats]:
        """From a weak one, by steps of this factor, to one that drowns the white noise."""
        at_16, at_1 = wave_variances(length, np.array([16.0, 1.0]))
        strengths = np.exp(np.arange(np.log(least / at_16), np.log(20 / at_1), np.log(factor)))
        return scaled(wave_variances(length, sizes), strengths)

    def drifts(factor: float) -> list[Floats]:
        # A straight trend, whose variance grows with the cube of the scale.
        trends = scaled(
            sizes**3, np.exp(np.arange(np.log(_LEAST_DRIFT / 16**3), np.log(20), np.log(factor)))
        )
        return trends + [
            each for length in _DRIFT_LENGTHS for each in wave(length, factor, _LEAST_DRIFT)
        ]

    short = [*wave(1.0, 2.5)[1:5:3], *wave(3.0, 2.5)[2:6:3]]
    alternating = scaled(1.5 / sizes, np.geomspace(0.08, 5, 12))
    families = {
        "white": (_WHITE, [0 * sizes]),
        "alternating": (
            _ALTERNATING,
            alternating + [a + b for a, b in product(alternating[3::4], wave(8.0, 2.5))],
        ),
        "wave": (_WAVE, [each for length in _LENGTHS for each in wave(length, 1.45)]),
        "drift": (_DRIFT, drifts(1.8) + [a + b for a, b in product(short, drifts(3.0))]),
    }
    shapes = 1 + np.array([shape for _, members in families.values() for shape in members])
    prior = np.concatenate(
        [np.full(len(members), share / len(members)) for share, members in families.values()]
    )
    return shapes, prior
