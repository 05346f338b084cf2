"""Slow terms against steps, and both against noise that wanders.

The series are averaged in bins, and the noise of those is taken as autoregressive. That shows the
correlation at the scale that matters, and makes the cost independent of the length.
"""

from typing import NamedTuple

import numpy as np

from xcpsi._background.cuts import (
    LEAST_SPREAD,
    MIN_SIZE,
    Segments,
    starts_of,
    white_spreads,
)
from xcpsi._background.request import Axis
from xcpsi._core.arrays import opens_run, subset
from xcpsi._core.segments.scaling import default_penalty
from xcpsi._core.types import Bools, Floats, Ints

_MOST_BINS = 128
_FEWEST_BINS = 12  # for each column that is to be told from steps
_HOPELESS = 3.0  # penalties
_SHARE_PRUNED = 0.3  # of a series' cuts at a time, the weakest
# A slow column fits a random walk so well that the rest seems to return to it (Dickey and Fuller).
_GAIN_IN_WANDERING = 10.0
EXTRA_PENALTY = 6.0  # over the detector's, so that noise seldom shapes a fit


class Bins:
    """Those of each group of each series are a row, with NaN at its end."""

    def __init__(self, observed: Bools, axis: Axis):
        self.observed = observed
        counts = np.add.reduceat(observed, axis.borders, axis=1, dtype=np.int64).ravel()
        sizes = np.maximum(-(-counts // _MOST_BINS), 1)[:, None]
        self.counts = counts // sizes[:, 0]
        numbers = np.arange(max(self.counts.max(), 2))
        self.is_bin = numbers < self.counts[:, None]
        firsts = np.cumsum(counts) - counts
        self.starts = (firsts[:, None] + numbers * counts[:, None] // self.counts.clip(1)[:, None])[
            self.is_bin
        ]
        by_group = [default_penalty(int(length), MIN_SIZE) for length in axis.lengths]
        self.penalties = np.tile(by_group, len(observed))

    def means(self, values: Floats) -> Floats:
        flat, out = (
            np.broadcast_to(values, self.observed.shape)[self.observed],
            self.is_bin * np.nan,
        )
        out[self.is_bin] = np.add.reduceat(flat, self.starts) / np.diff(
            self.starts, append=len(flat)
        )
        return out


class Entry(NamedTuple):
    """The best model of each of Q rows of bins."""

    misfit: Floats  # twice the negative log likelihood, plus the penalties of its cuts
    weights: Floats  # (Q, p)
    n_cuts: Ints
    is_start: Bools  # (Q, B)


def best_model(values: Floats, columns: Floats, penalties: Floats, guesses: Floats) -> Entry:
    """With all the `columns` (p, Q, B), from each of the `guesses` (any, Q, p) at their weights."""
    rest = np.concatenate(values - np.einsum("gqp,pqb->gqb", guesses, columns))
    return _best_of(values, columns, _first_cuts(rest, np.tile(penalties, len(guesses))), penalties)


def best_without_columns(values: Floats, penalties: Floats, rival: Entry) -> Entry:
    """It also starts from the cuts of the `rival`, which must not win by a luckier search."""
    is_start = np.concatenate([_first_cuts(values, penalties), rival.is_start])
    return _best_of(values, np.empty((0, *values.shape)), is_start, penalties)


def _first_cuts(values: Floats, penalties: Floats) -> Bools:
    # A bin is a segment of its own if a large step falls within it.
    return starts_of(values, white_spreads(values), penalties, np.zeros(1, np.int64), 1)


def _best_of(values: Floats, columns: Floats, is_start: Bools, penalties: Floats) -> Entry:
    """`is_start` has the cuts to start from, for one copy of the rows after another."""
    n_rows = len(values)
    rows = np.arange(len(is_start)) % n_rows
    found = _pruned(values[rows], columns[:, rows], is_start, penalties[rows] + EXTRA_PENALTY)
    best = found.misfit.round(6).reshape(-1, n_rows).argmin(axis=0)
    return subset(found, best * n_rows + np.arange(n_rows))


def plain_weights(values: Floats, columns: Floats) -> Floats:
    """(Q, p): without any cut."""
    is_start = np.broadcast_to(np.arange(values.shape[1]) == 0, values.shape)
    return _fit(values, columns, Segments(~np.isnan(values), is_start))[0]


def _pruned(values: Floats, columns: Floats, is_start: Bools, penalties: Floats) -> Entry:
    """The best along the way, as the cuts are dropped."""
    n_rows = len(values)
    weights, n_cuts = np.zeros((n_rows, len(columns))), np.zeros(n_rows, np.int64)
    best, active = (
        Entry(np.full(n_rows, np.inf), weights, n_cuts, is_start.copy()),
        np.arange(n_rows),
    )
    while len(active):
        segments = Segments(~np.isnan(values[active]), is_start)
        weights, rest = _fit(values[active], columns[:, active], segments)
        n_cuts = np.bincount(segments.rows) - 1
        misfit = _misfit(segments.within(rest), segments, len(columns)) + penalties[active] * n_cuts
        is_better = misfit < best.misfit[active]
        for field, own in zip(best, (misfit, weights, n_cuts, is_start), strict=True):
            field[active[is_better]] = own[is_better]
        is_start = is_start.copy()
        is_start.flat[segments.starts[_weakest(rest, segments, n_cuts)]] = False
        # Once real steps are going, only a model without any may still do better.
        is_start[misfit > best.misfit[active] + _HOPELESS * penalties[active], 1:] = False
        active, is_start = active[n_cuts > 0], is_start[n_cuts > 0]
    return best


def _fit(values: Floats, columns: Floats, segments: Segments) -> tuple[Floats, Floats]:
    """The weights, and what they leave of the values."""
    if not len(columns):
        return np.zeros((len(values), 0)), np.nan_to_num(values)
    within = np.stack([segments.within(each) for each in (*columns, values)], axis=1)
    gram = within[:, :-1] @ within.transpose(0, 2, 1)
    ridge = (1e-12 * gram[:, :, :-1] + 1e-300) * np.eye(len(columns))
    weights = np.linalg.solve(gram[:, :, :-1] + ridge, gram[:, :, -1:])[:, :, 0]
    return weights.astype(float), np.nan_to_num(values - np.einsum("qp,pqb->qb", weights, columns))


def _misfit(residuals: Floats, segments: Segments, n_columns: int) -> Floats:
    """Each segment is taken as a stationary process of its own."""
    counts, n_segments = np.bincount(segments.rows, segments.counts), np.bincount(segments.rows)
    before = np.where(segments.is_start | ~segments.observed, 0.0, np.roll(residuals, 1, axis=1))
    rho = (before * residuals).sum(axis=1) / np.maximum(np.square(before).sum(axis=1), 1e-300)
    rho = rho.clip(0, 1 - 1 / (counts + 1))[:, None]
    shocks = np.where(segments.is_start, np.sqrt(1 - rho**2) * residuals, residuals - rho * before)
    squares = np.square(shocks * segments.observed).sum(axis=1)
    variance = squares / np.maximum(counts - n_segments - n_columns, 1) + LEAST_SPREAD**2
    misfit = counts * np.log(variance) - n_segments * np.log1p(-(rho[:, 0] ** 2))
    misfit += _GAIN_IN_WANDERING * n_columns * rho[:, 0] ** 2
    return np.where(counts >= _FEWEST_BINS * n_columns, misfit, np.inf)


def _weakest(rest: Floats, segments: Segments, n_cuts: Ints) -> Bools:
    """The segments that are to be joined to those before them."""
    rows, inverse = segments.rows, 1 / np.maximum(segments.counts, 1)
    heights = np.diff(segments.means(rest), prepend=0.0) ** 2 / (inverse + np.roll(inverse, 1))
    heights[opens_run(rows)] = np.inf
    ranks = np.empty(len(rows), np.int64)
    ranks[np.lexsort([heights, rows])] = np.arange(len(rows)) - np.searchsorted(rows, rows)
    # Two neighbours share a segment, so only the weaker of them goes at a time.
    is_least = (heights < np.roll(heights, 1)) & (heights <= np.roll(heights, -1))
    return is_least & (ranks < _SHARE_PRUNED * n_cuts[rows])
