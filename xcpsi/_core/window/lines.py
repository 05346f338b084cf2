"""The contrast of each test, and the line along which it moves the window statistics."""

from typing import NamedTuple

import numpy as np

from xcpsi._core.covariance import Covariance
from xcpsi._core.jit import kernel
from xcpsi._core.tails import dilution_of, effect_shapes
from xcpsi._core.types import Floats, Ints
from xcpsi._core.window.filter import apply_filter
from xcpsi._core.window.scores import Ranking
from xcpsi._core.window.stretches import Excerpt, Stretches


class Tests(NamedTuple):
    """T pairs of a change and a component."""

    changes: Ints
    components: Ints
    stretches: Ints
    problems: Ints
    starts: Ints  # the stretch's first column in the sequence
    targets: Ints  # the change's column in the stretch


class Contrasts(NamedTuple):
    effect: Floats  # (T)
    std_error: Floats  # (T)
    shapes: Floats | None  # (T, 2): the effect's skewness and kurtosis; None under Gaussian noise
    # (T, n, D or 1): how far each point moves when the effect grows by one standard error.
    direction: Floats


class Lines(NamedTuple):
    """At z standard errors from the observation, the statistics are ``statistics + z slopes``."""

    statistics: Floats  # (stretches, M, D)
    slopes: Floats  # (T, M, D), or (T, M, 1) if only the tested component moves
    ranking: Ranking  # of `statistics`
    tests: Tests


def contrasts(excerpt: Excerpt, stretches: Stretches, tests: Tests) -> Contrasts:
    """The mean after less the mean before, over the observed points."""
    window, tolerance = excerpt.detector.window, excerpt.detector.tolerance
    points = tests.targets[:, None] + np.arange(2 * window)
    values = stretches.values[tests.stretches[:, None], points, tests.components[:, None]]
    used = ~np.isnan(values)
    used[:, window - tolerance : window + tolerance] = False
    sides = used.reshape(-1, 2, window)
    weights = (sides * [[-1.0], [1.0]] / sides.sum(axis=2, keepdims=True)).reshape(used.shape)
    each = np.arange(len(values))[:, None]
    centred = values - values[each, used.argmax(axis=1)[:, None]]
    effect = np.where(used, weights * centred, 0.0).sum(axis=1)

    covariance, n_points = excerpt.covariance, stretches.values.shape[1]
    own = tests.components[:, None] if covariance.couples_components else 0
    levels = _moving_levels(covariance, tests, n_points)
    levelled = weights if levels is None else weights * levels[each, points, own]
    profiles = _along_sequence(covariance, levelled, tests, n_points)
    between = covariance.between_components(tests.problems, tests.components)
    direction = np.einsum("tcn,tcd->tnd", profiles, between, order="C")
    if levels is not None:
        direction *= levels
    std_error = np.sqrt((weights * direction[each, points, own]).sum(axis=1))
    direction /= std_error[:, None, None]
    tails = covariance.tails_of(tests.problems, tests.components)
    shapes = None if tails is None else effect_shapes(tails, dilution_of(levelled))
    return Contrasts(effect, std_error, shapes, direction)


def slopes(excerpt: Excerpt, stretches: Stretches, tests: Tests, direction: Floats) -> Floats:
    """The detector's filter, with each series' own gaps and scale, applied to the direction."""

    counts, scale = stretches.counts, stretches.scale
    alone = direction.shape[2] == 1

    def of_moving_series(array: Floats) -> Floats:
        if alone:  # The tests go on the last axis, along which the filter is vectorised.
            return np.ascontiguousarray(array[tests.stretches, :, tests.components].T)[None]
        return array[tests.stretches]

    direction = np.ascontiguousarray(direction.T) if alone else direction
    if counts is not None:
        counts = of_moving_series(counts)
        direction = np.where(np.diff(counts, axis=1) > 0, direction, np.nan)
    window, tolerance = excerpt.detector.window, excerpt.detector.tolerance
    moves = apply_filter(direction, counts, of_moving_series(scale), window, tolerance)
    return np.ascontiguousarray(moves.T) if alone else moves


def _moving_levels(covariance: Covariance, tests: Tests, n_points: int) -> Floats | None:
    """(T, n, D or 1): the noise levels of the series that each test moves."""
    if covariance.levels is None:
        return None
    moving = np.s_[:] if covariance.couples_components else tests.components
    profiles = covariance.levels.profile[covariance.own_index(tests.problems), moving]
    profiles = profiles.reshape(len(tests.problems), -1)
    return covariance.levels.read(profiles, tests.starts[:, None], n_points).transpose(0, 2, 1)


def _along_sequence(covariance: Covariance, weights: Floats, tests: Tests, n_points: int) -> Floats:
    """(T, terms, n): each term's covariance along the sequence, applied to the contrast."""
    out = np.zeros((len(weights), covariance.variance.shape[1], n_points))
    if covariance.sigma is None:
        table, kinds = covariance.lag_table(n_points)
        mirrored = np.ascontiguousarray(np.concatenate([table[..., :0:-1], table], axis=-1))
        kinds = kinds[covariance.own_index(tests.problems), tests.components]
        _convolve(weights, tests.targets, mirrored, kinds, out)
        return out
    for test, (start, target) in enumerate(zip(tests.starts, tests.targets, strict=True)):
        rows = covariance.sigma[start + target : start + target + weights.shape[1]]
        out[test, 0] = weights[test] @ rows[:, start : start + n_points]
    return out


@kernel
def _convolve(weights: Floats, targets: Ints, mirrored: Floats, kinds: Ints, out: Floats) -> None:
    n_tests, n_terms, n_points = out.shape
    for test in range(n_tests):
        for term in range(n_terms):
            profile = out[test, term]
            for tap in range(weights.shape[1]):
                weight = weights[test, tap]
                shifted = mirrored[kinds[test], term, n_points - 1 - targets[test] - tap :]
                for point in range(n_points):
                    profile[point] += weight * shifted[point]
