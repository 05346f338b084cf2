"""Other series, less their own steps, predict what a series shares with them."""

from functools import reduce

import numpy as np

from xcpsi._background.cuts import row_means
from xcpsi._core.types import Floats, Ints

_MOST_REFERENCES = 16  # Their mean then adds 3% to a standard error.


def choose(values: Floats, candidates: Ints) -> tuple[Ints, Floats]:
    """(D, K) each: the best-correlated candidates of each series, and the sign of that, or 0.

    A missing point counts as zero, so a candidate is the worse the less it overlaps.
    """
    filled = np.nan_to_num(values - row_means(values))
    filled /= np.maximum(np.linalg.norm(filled, axis=1, keepdims=True), 1e-300)
    correlations = filled @ filled[candidates].T
    correlations[candidates, np.arange(len(candidates))] = 0.0
    order = np.argsort(-np.abs(correlations).round(9), axis=1, kind="stable")[:, :_MOST_REFERENCES]
    signs = np.sign(np.take_along_axis(correlations, order, axis=1))
    return candidates[order], signs


def columns(cleaned: Floats, references: Ints, signs: Floats) -> Floats:
    """The references' mean, and then how each departs from it. `cleaned` (any, n) is standardised.

    The mean stands in for one that is missing. It is NaN where all are, unless there are none.
    """
    chosen = cleaned[references.T] * np.where(signs != 0, signs, np.nan).T[:, :, None]
    is_missing = np.isnan(chosen)
    chosen[is_missing] = 0.0
    counts = len(chosen) - is_missing.sum(axis=0)
    counts[~signs.any(axis=1)] = 1
    mean = reduce(np.add, chosen) / np.where(counts > 0, counts, np.nan)
    return np.concatenate([mean[None], np.where(is_missing, 0.0, chosen - mean)[:-1]])


def weights_of(shares: Floats, signs: Floats) -> Floats:
    """(R, K): of each reference, from those of the `columns`."""
    departures = np.zeros_like(shares)
    departures[:, :-1] = shares[:, 1:]
    counts = np.maximum(np.count_nonzero(signs, axis=1, keepdims=True), 1)
    return signs * (departures + (shares[:, :1] - departures.sum(axis=1, keepdims=True)) / counts)
