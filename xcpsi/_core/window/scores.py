"""The score of a location: that of its best set of components."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xcpsi._core.jit import kernel
from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._core.window.statistics.base import Statistic
from xcpsi._core.window.stretches import Excerpt

# Few enough values to stay in the processor's cache, and enough that little time holds the GIL.
_STRIP_VALUES = 1 << 18
# Neighbouring strips overlap by two windows, which should stay a small share of each.
_FEWEST_STRIP_WINDOWS = 8
INSIDE, OVERALL, CONSTANT = range(3)  # the rows of a table of weights: see `Weights`


class Ranking(NamedTuple):
    """The components of each column in order of magnitude, with the statistic's weights."""

    negated: Floats  # (..., D): minus the magnitudes, ascending, with NaN last
    n_candidates: Ints  # (...)
    # There is a kind for each number of candidates.
    weights: Floats  # (kinds, 3, D + 1): by the size of the set
    overall_bounds: Floats  # (kinds): the largest absolute overall weight of any size
    kinds: Ints  # (...): each column's entry in `weights`


def negated_magnitudes(statistics: Floats, statistic: Statistic) -> Floats:
    """A key that sorts the largest magnitude first and the non-candidates last."""
    keys = np.square(statistics) if statistic.power == 2 else np.abs(statistics)
    return np.negative(keys, out=keys)


def rank(statistics: Floats, statistic: Statistic) -> Ranking:
    negated = negated_magnitudes(statistics, statistic)
    negated.sort(axis=-1)
    shape, n_components = negated.shape[:-1], negated.shape[-1]
    if np.isnan(negated[..., -1]).any():
        n_candidates = n_components - np.isnan(negated).sum(axis=-1)
        distinct, kinds = np.unique(n_candidates, return_inverse=True)
    else:
        n_candidates = np.full(shape, n_components)
        distinct, kinds = np.array([n_components]), np.zeros(shape, np.int64)
    weights = np.array([_weight_table(statistic, int(count), n_components) for count in distinct])
    overall_bounds = np.abs(weights[:, OVERALL]).max(axis=1)
    return Ranking(negated, n_candidates, weights, overall_bounds, kinds.reshape(shape))


@lru_cache(maxsize=256)
def _weight_table(statistic: Statistic, n_candidates: int, n_components: int) -> Floats:
    table = np.zeros((3, n_components + 1))
    table[CONSTANT] = -np.inf  # Neither the empty set nor one larger than the candidates can win.
    sizes = np.arange(1.0, n_candidates + 1)
    for row, weights in zip(table, statistic.weights(sizes, n_candidates), strict=True):
        row[1 : n_candidates + 1] = weights
    return table


def best_sets(statistics: Floats, statistic: Statistic) -> tuple[Floats, Ints]:
    """The score and the size of the best set, over the last axis; -inf without candidates."""
    ranking = rank(statistics.reshape(-1, statistics.shape[-1]), statistic)
    scores, sizes = np.empty(len(ranking.kinds)), np.empty_like(ranking.kinds)
    _best_sets(*ranking, scores, sizes)
    return scores.reshape(statistics.shape[:-1]), sizes.reshape(statistics.shape[:-1])


def best_components(statistics: Floats, statistic: Statistic) -> Bools:
    """(C, D): the members of the best set. Of equal components the first is taken."""
    _, sizes = best_sets(statistics, statistic)
    order = np.argsort(negated_magnitudes(statistics, statistic), axis=1, kind="stable")
    members = np.empty(order.shape, bool)
    np.put_along_axis(members, order, np.arange(order.shape[1]) < sizes[:, None], axis=1)
    return members


def column_scores(excerpt: Excerpt) -> Floats:
    """(P, M): the score of every column whose window lies in the excerpt."""
    n_problems, n_components, n_points = excerpt.values.shape
    detector = excerpt.detector
    n_columns = detector.n_columns(n_points)
    width = min(
        n_columns, max(_STRIP_VALUES // n_components, _FEWEST_STRIP_WINDOWS * detector.window)
    )
    height = max(1, _STRIP_VALUES // (n_components * n_points))
    scores = np.empty((n_problems, n_columns))
    for top in range(0, n_problems, height):
        problems = np.arange(top, min(top + height, n_problems))
        for left in range(0, n_columns, width):
            right = min(left + width, n_columns)
            starts = np.full(len(problems), excerpt.origin + left)
            strip = excerpt.stretches(problems, starts, right - left + 2 * detector.window - 1)
            scores[problems, left:right], _ = best_sets(strip.statistics, detector.statistic)
    return scores


@kernel
def _best_sets(
    negated: Floats,
    n_candidates: Ints,
    weights: Floats,
    overall_bounds: Floats,
    kinds: Ints,
    scores: Floats,
    sizes: Ints,
) -> None:
    for column in range(negated.shape[0]):
        keys, kind = negated[column], kinds[column]
        inside, overall = weights[kind, INSIDE], weights[kind, OVERALL]
        constant = weights[kind, CONSTANT]
        total = 0.0
        if overall_bounds[kind] > 0:
            for i in range(n_candidates[column]):
                total -= keys[i]
        best, best_size, top = -math.inf, 0, 0.0
        for size in range(1, n_candidates[column] + 1):
            top -= keys[size - 1]
            score = inside[size] * top + overall[size] * total + constant[size]
            if score > best:
                best, best_size = score, size
        scores[column], sizes[column] = best, best_size
