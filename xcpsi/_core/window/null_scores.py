"""The far tail of the score under pure noise, by seeded subset simulation."""

import threading
from typing import NamedTuple

import numpy as np

from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._core.window.scores import best_sets
from xcpsi._core.window.statistics.base import Statistic

_CHAIN_LENGTH = 5  # Each level keeps the top fifth, and grows each survivor into a chain of five.
_N_PATHS = 160  # at each level, for measuring how high columns clump together
# Chains for this many values in all, but enough of them for a quantile and no more than it needs.
_CHAIN_VALUES, _FEWEST_CHAINS, _MOST_CHAINS = 120_000, 240, 1000
_USUAL_CLUMPING = 0.4  # a first guess, which only chooses the level at which it is measured
_STEP = 1.2  # of a chain, over the height that it has reached, so that moves are often accepted
_N_PLACES = 33  # along the sequence, whose ends cut a clump short
_N_LAGS = 20  # on each side
_COMPONENTS_A_PART = 25  # The paths are simulated in parts, to bound the memory.
_MOST_KEPT = 256  # simulations of neighbours, of some kB each


class _Level(NamedTuple):
    scores: Floats  # a sample of the scores above `floor`
    floor: float
    statistics: Floats  # some of that sample's window statistics


class NullScores:
    """Window statistics ``own * e + f @ shared`` for standard normal e and f, and their scores.

    Every level has its own random stream, so an answer does not depend on what was asked before.
    """

    def __init__(self, statistic: Statistic, own: Floats, shared: Floats):
        self._statistic, self._own, self._shared = statistic, own, shared
        self._n_chains = int(np.clip(_CHAIN_VALUES // len(own), _FEWEST_CHAINS, _MOST_CHAINS))
        self._survivors, self._survivor_scores = np.empty((0, len(own))), np.empty(0)
        self._levels: list[_Level] = []
        self._exceedances: dict[tuple[int, bytes], Bools] = {}
        self._lock = threading.Lock()

    def threshold(self, correlation: Floats, n_columns: int, probability: float) -> float:
        """The score that any of `n_columns` adjacent columns exceeds with this probability.

        `correlation` is the statistics' autocorrelation from column to column.
        """
        # P(any) = n P(one) E[1 / number of columns above | this one is]. The last factor varies
        # slowly with the height, so it is taken at a level near the answer.
        with self._lock:
            rough = probability / (1 + _USUAL_CLUMPING * (n_columns - 1))
            near = round(-np.log(rough) / np.log(_CHAIN_LENGTH))
            clumping = self._clumping(correlation, near, n_columns)
            tail = probability / (n_columns * clumping)
            depth = max(0, int(-np.log(tail) / np.log(_CHAIN_LENGTH)))
            return float(np.quantile(self._level(depth).scores, 1 - tail * _CHAIN_LENGTH**depth))

    def _draw(self, rng: np.random.Generator, n: int) -> Floats:
        statistics = rng.standard_normal((n, len(self._own))) * self._own
        if len(self._shared):
            statistics += rng.standard_normal((n, len(self._shared))) @ self._shared
        return statistics

    def _score(self, statistics: Floats) -> Floats:
        return best_sets(statistics, self._statistic)[0]

    def _level(self, depth: int) -> _Level:
        while len(self._levels) <= depth:
            rng = np.random.default_rng([0, len(self._levels)])
            if self._levels:
                floor = float(self._survivor_scores.min())
                statistics, scores = self._grow_chains(rng, floor)
            else:
                statistics = self._draw(rng, _CHAIN_LENGTH * self._n_chains)
                floor, scores = -np.inf, self._score(statistics)
            top = np.argsort(scores, kind="stable")[-self._n_chains :]
            self._survivors, self._survivor_scores = statistics[top], scores[top]
            some = rng.choice(len(scores), _N_PATHS, replace=False)
            self._levels.append(_Level(scores, floor, statistics[some]))
        return self._levels[depth]

    def _grow_chains(self, rng: np.random.Generator, floor: float) -> tuple[Floats, Floats]:
        """Moves that keep the normal law, accepted while they stay above the floor."""
        step = _STEP / np.sqrt(1 + 2 * len(self._levels) * np.log(_CHAIN_LENGTH))
        states, scores = [self._survivors], [self._survivor_scores]
        for _ in range(_CHAIN_LENGTH - 1):
            proposed = np.sqrt(1 - step**2) * states[-1] + step * self._draw(rng, self._n_chains)
            proposed_scores = self._score(proposed)
            accepted = proposed_scores >= floor
            states.append(np.where(accepted[:, None], proposed, states[-1]))
            scores.append(np.where(accepted, proposed_scores, scores[-1]))
        return np.concatenate(states), np.concatenate(scores)

    def _clumping(self, correlation: Floats, depth: int, n_columns: int) -> float:
        lags, key = _lags(len(correlation) // 2), (depth, correlation.tobytes())
        if key not in self._exceedances:
            if len(self._exceedances) == _MOST_KEPT:
                self._exceedances.clear()
            self._exceedances[key] = self._simulate_neighbours(correlation, depth, lags)
        places = np.linspace(0, n_columns - 1, _N_PLACES).round()[:, None] + lags
        weights = np.gradient(lags) * ((places >= 0) & (places < n_columns))
        return float(np.mean(1 / np.maximum(self._exceedances[key] @ weights.T, 1)))

    def _simulate_neighbours(self, correlation: Floats, depth: int, lags: Ints) -> Bools:
        """(paths, lags): which neighbours of a column above the level's floor are above it too."""
        level, rng = self._level(depth), np.random.default_rng([1, depth])
        covariance = correlation[np.abs(lags[:, None] - lags)]
        pull = correlation[np.abs(lags)]
        values, vectors = np.linalg.eigh(covariance - np.outer(pull, pull))
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        above = []
        n_parts = min(1 + len(self._own) // _COMPONENTS_A_PART, _N_PATHS)
        for anchors in np.array_split(level.statistics, n_parts):
            fresh = self._draw(rng, len(anchors) * len(lags)).reshape(len(anchors), len(lags), -1)
            above.append(self._score(root @ fresh + pull[:, None] * anchors[:, None]) > level.floor)
        return np.concatenate(above) | (lags == 0)


def _lags(longest: int) -> Ints:
    """Every near lag, and a thinning grid of far ones that stand for those between."""
    ahead = np.unique(np.geomspace(1, longest, _N_LAGS).round().astype(np.int64))
    return np.concatenate([-ahead[::-1], [0], ahead])
