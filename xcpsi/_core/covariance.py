"""The noise model on plain arrays: a sum of terms, each (between components) x (along sequence)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xcpsi._core.levels import Levels
from xcpsi._core.types import Floats, Ints

_EPSILON = float(np.finfo(np.float64).eps)


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance of the noise of P problems. P = 1 stands for any number of equal ones.

    Term ``c`` has the covariance ``diag(variance[p, c]) + loadings[p, c].T @ loadings[p, c]``
    between components. Along the sequence, exactly one of `rho`, `autocorrelation` and `sigma`
    applies. A NaN variance marks a component whose noise is unknown.

    The covariance of two values is all that times the `levels` of both. The methods leave the
    levels out unless they say otherwise.
    """

    variance: Floats  # (P, terms, D)
    loadings: Floats  # (P, terms, factors, D)
    rho: Floats | None = None  # (P, D): AR(1), for one term without factors
    autocorrelation: Floats | None = None  # (terms, lags): stationary, zero beyond the table
    sigma: Floats | None = None  # (n, n): any covariance, for one term
    levels: Levels | None = None  # not with `sigma`
    tails: Floats | None = None  # (P, D, k): the parameters of each series' non-Gaussian tails

    @cached_property
    def marginal(self) -> Floats:
        """(P, terms, D): the diagonal of each term's covariance between components."""
        return self.variance + np.square(self.loadings).sum(axis=2)

    @cached_property
    def couples_components(self) -> bool:
        return self.variance.shape[2] > 1 and bool(self.loadings.any())

    @cached_property
    def reach(self) -> int:
        """The longest lag at which the correlation is above rounding error."""
        if self.rho is not None:
            largest = np.abs(self.rho).max(initial=0.0)
            return int(np.log(_EPSILON) / np.log(largest)) if largest > 0 else 0
        if self.sigma is not None:
            std = np.sqrt(np.diagonal(self.sigma))
            first = (np.abs(self.sigma) > _EPSILON * np.outer(std, std)).argmax(axis=1)
            return int((np.arange(len(std)) - first).max())
        assert self.autocorrelation is not None
        used = self.autocorrelation[(self.marginal > 0).any(axis=(0, 2))]
        return int(np.flatnonzero(used.any(axis=0)).max(initial=0))

    def own_index(self, problems: Ints) -> Ints:
        """The index into this model's first axis for each of the problems."""
        return problems if len(self.variance) > 1 else np.zeros_like(problems)

    def for_problems(self, problems: slice | Ints) -> "Covariance":
        return self if len(self.variance) == 1 else self._take(problems)

    def repeated(self, n_problems: int) -> "Covariance":
        """With an entry for each problem, even if they are all equal."""
        return self._take(self.own_index(np.arange(n_problems)))

    def scaled(self, factors: Floats) -> "Covariance":
        """The noise of each series times its factor (P or 1, D)."""
        variance = self.variance * np.square(factors)[:, None]
        return replace(self, variance=variance, loadings=self.loadings * factors[:, None, None])

    def _take(self, problems: slice | Ints) -> "Covariance":
        return replace(
            self,
            variance=self.variance[problems],
            loadings=self.loadings[problems],
            rho=None if self.rho is None else self.rho[problems],
            levels=None if self.levels is None else self.levels.for_problems(problems),
            tails=None if self.tails is None else self.tails[problems],
        )

    def for_points(self, points: slice | Ints) -> "Covariance":
        """The model of the sequence made of these points."""
        if self.levels is not None:
            return replace(self, levels=self.levels.for_points(points))
        if self.sigma is not None:
            return replace(self, sigma=self.sigma[points][:, points])
        return self

    def levels_at(self, problems: Ints, components: Ints, start: int, stop: int) -> Floats | None:
        """(..., stop - start): the levels of these series, whose indices broadcast together."""
        if self.levels is None:
            return None
        profiles = self.levels.profile[self.own_index(problems), components]
        return self.levels.read(profiles, start, stop - start)

    def tails_of(self, problems: Ints, components: Ints) -> Floats | None:
        return None if self.tails is None else self.tails[self.own_index(problems), components]

    def lag_table(self, n_lags: int) -> tuple[Floats, Ints]:
        """The distinct autocorrelations (kinds, terms, lags), and each series' kind (P, D).

        With `sigma` they are all one, as the dependence is not a function of the lag.
        """
        n_problems, n_terms, n_components = self.variance.shape
        kinds = np.zeros((n_problems, n_components), np.int64)
        if self.rho is not None:
            distinct, inverse = np.unique(self.rho, return_inverse=True)
            return distinct[:, None, None] ** np.arange(n_lags), inverse.reshape(kinds.shape)
        if self.autocorrelation is None:
            return np.ones((1, 1, n_lags)), kinds
        table = np.zeros((1, n_terms, n_lags))
        table[0, :, : self.autocorrelation.shape[1]] = self.autocorrelation[:, :n_lags]
        return table, kinds

    def autocovariance(self, n_lags: int) -> Floats:
        """(P, D, lags): each series' autocovariance, to be multiplied by `local_factor`."""
        table, kinds = self.lag_table(n_lags)
        return np.einsum("pcd,pdcl->pdl", self.marginal, table[kinds], order="C")

    def local_factor(self, n_lags: int) -> Floats:
        """(n, lags): ``sigma[t, t - lag]``. A stationary model has a single row of ones."""
        if self.sigma is None:
            return np.ones((1, n_lags))
        points = np.arange(len(self.sigma))[:, None]
        return self.sigma[points, np.maximum(points - np.arange(n_lags), 0)]

    def average_autocovariance(self, n_lags: int) -> Floats:
        """(P, D, lags): each series' autocovariance, averaged along the sequence and its levels."""
        if self.levels is not None:
            return self.autocovariance(n_lags) * self.levels.mean_square[..., None]
        along = self.local_factor(n_lags)
        factor = [along[min(lag, len(along) - 1) :, lag].mean() for lag in range(n_lags)]
        return self.autocovariance(n_lags) * factor

    def between_components(self, problems: Ints, components: Ints) -> Floats:
        """(T, terms, D): each term's covariance of all the components with the given one.

        For independent components the last axis holds the given component alone.
        """
        problems = self.own_index(problems)
        if not self.couples_components:
            return self.marginal[problems, :, components][:, :, None]
        columns = np.empty((len(problems), *self.variance.shape[1:]))
        for test, (problem, component) in enumerate(zip(problems, components, strict=True)):
            # One product a test, so that its rounding does not depend on the rest of the batch.
            loadings = self.loadings[problem]
            columns[test] = (loadings[:, None, :, component] @ loadings)[:, 0]
        columns[np.arange(len(problems)), :, components] += self.variance[problems, :, components]
        return columns
