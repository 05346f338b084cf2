"""Least squares on any columns, a level for each segment and a slope for each group."""

from typing import NamedTuple

import numpy as np

from xcpsi._background.cuts import LEAST_SPREAD, Segments
from xcpsi._background.request import Axis
from xcpsi._core.types import Bools, Floats, Ints

_PRICE = 2.5  # of a column, in variances. One too many costs far less than one too few.
_RIDGE = 1e-11  # of a column's square, so that one which repeats others explains nothing


class Term(NamedTuple):
    columns: Floats  # (p, R, n)
    most: Ints | int  # (R): the columns that may be used
    stride: int = 1  # They are taken so many at a time.


class Solution(NamedTuple):
    weights: list[Floats]  # (R, p) for each term
    slopes: Floats  # (R, G)
    of_terms: Floats  # (R, n), and zero where a series is not observed
    line: Floats  # (R, n)
    tilts: Floats  # (R, G): the variance of the slope of their sum, in that of the noise
    n_parameters: Ints


class Regression:
    def __init__(self, terms: list[Term], observed: Bools, axis: Axis):
        self.terms, self.observed, self.axis = terms, observed, axis
        self.ends = np.cumsum([0, *(len(term.columns) for term in terms)])
        columns = np.concatenate([np.empty((0, *observed.shape)), *(t.columns for t in terms)])
        if not observed.all():
            columns[:, ~observed] = 0.0
        self.columns, self.by_row = columns, columns.transpose(1, 0, 2)
        self.gram = self.by_row @ self.by_row.transpose(0, 2, 1)
        self.groups = Segments.of_groups(observed, axis.borders)
        self.times = self.groups.within(axis.centred)
        self.time_squares = np.maximum(self._by_group(self.times**2), 1e-300)
        self.with_time = self._by_group(columns * self.times)

    def _by_group(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.axis.borders, axis=-1)

    def solve(self, values: Floats, segments: Segments, has_trend: Bools) -> Solution:
        """Each term uses as many columns as earn their price. `has_trend` is (R, G)."""
        times = segments.within(self.times)
        squares = self._by_group(times**2)
        inverse = has_trend / np.where(squares > _RIDGE * self.time_squares, squares, np.inf)
        rest = segments.within(values)
        slopes = self._by_group(rest * times) * inverse
        rest -= slopes[:, self.axis.groups] * times

        means = segments.means(self.columns)
        moments = means * (segments.means(self.times) * segments.counts)
        firsts = np.searchsorted(segments.starts, self.groups.starts)
        with_time = self.with_time - np.add.reduceat(moments, firsts, -1).reshape(-1, *slopes.shape)
        with_time = with_time.transpose(1, 0, 2)
        gram = self.gram - _products(means * np.sqrt(segments.counts), segments.rows)
        gram -= (with_time * inverse[:, None]) @ with_time.transpose(0, 2, 1)

        sizes = np.sqrt(np.maximum(np.diagonal(self.gram, axis1=1, axis2=2), 1e-300))[:, :, None]
        gram /= sizes * sizes.transpose(0, 2, 1)
        products = self.by_row @ rest[:, :, None] / sizes
        freedom = np.bincount(segments.rows, np.maximum(segments.counts - 1, 0)) - has_trend.sum(1)
        used = self._used(gram, products[:, :, 0], np.square(rest).sum(axis=1), freedom)

        along = with_time * inverse[:, None]
        leaning = (self.with_time / self.time_squares).transpose(1, 0, 2) - along
        wanted = np.concatenate([products, leaning / sizes], axis=2) * used[:, :, None]
        solved = np.linalg.solve(_only(gram, used), wanted)
        weights = solved[:, :, :1] / sizes
        slopes -= (weights * along).sum(axis=1)
        return Solution(
            np.split(weights[:, :, 0], self.ends[1:], axis=1)[:-1],
            slopes,
            (weights.transpose(0, 2, 1) @ self.by_row)[:, 0],
            slopes[:, self.axis.groups] * self.axis.centred,
            inverse + (wanted * solved)[:, :, 1:].sum(axis=1),
            used.sum(axis=1) + has_trend.sum(axis=1),
        )

    def _used(self, gram: Floats, products: Floats, total: Floats, freedom: Floats) -> Bools:
        """(R, p). Term by term, the first so many columns that are best beside all the others."""
        used, every = np.zeros(products.shape, bool), np.arange(self.ends[-1])
        spans = [every[start:stop] for start, stop in zip(self.ends, self.ends[1:], strict=False)]
        for term, span in zip(self.terms, spans, strict=True):
            most = np.minimum(term.most, freedom / (2 * len(spans)))
            used[:, span] = np.arange(1, len(span) + 1) <= most[:, None]
        for term, span in reversed(list(zip(self.terms, spans, strict=True))):
            order = np.append(np.delete(every, span), span)
            factor = np.linalg.cholesky(_only(gram, used)[:, order][:, :, order])
            gains = np.linalg.solve(factor, (products * used)[:, order, None])[:, :, 0] ** 2
            variance = (total - gains.sum(axis=1)) / np.maximum(freedom - used.sum(axis=1), 1)
            price = _PRICE * np.maximum(variance, LEAST_SPREAD**2)[:, None]
            earned = np.cumsum(np.pad(gains[:, -len(span) :] - price, [(0, 0), (1, 0)]), axis=1)
            best = earned[:, :: term.stride].argmax(axis=1) * term.stride
            used[:, span] &= np.arange(len(span)) < best[:, None]
        return used


def _only(gram: Floats, used: Bools) -> Floats:
    return gram * (used[:, :, None] & used[:, None]) + _RIDGE * np.eye(used.shape[1])


def _products(vectors: Floats, rows: Ints) -> Floats:
    """(R, p, p): the sum of the outer products of each row's `vectors` (p, any)."""
    places = np.arange(len(rows)) - np.searchsorted(rows, rows)
    padded = np.zeros((rows[-1] + 1, places.max() + 1, len(vectors)))
    padded[rows, places] = vectors.T
    return padded.transpose(0, 2, 1) @ padded
