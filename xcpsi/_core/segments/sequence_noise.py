"""The noise model of one sequence, in the terms that this detector works with."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xcpsi._core.covariance import Covariance
from xcpsi._core.segments.contrasts import SerialNoise
from xcpsi._core.segments.residuals import Correlation
from xcpsi._core.types import Floats, Ints

_EPSILON = float(np.finfo(np.float64).eps)


@dataclass(frozen=True, eq=False)
class SequenceNoise:
    """A dense `sigma` is taken apart into a level for each point and a correlation."""

    covariance: Covariance
    n_points: int

    def serial(self, problems: Ints, components: Ints, autocovariance: Floats) -> SerialNoise:
        """Of the series (problems[r], components[r]), whose `autocovariance` is at hand."""
        levels = self.levels(problems, components, 0, self.n_points)
        if self.covariance.sigma is not None:
            reaches = np.full(len(problems), self.covariance.reach)
            return SerialNoise(
                levels, autocovariance[:, :1].copy(), reaches, self._dense_correlation
            )
        felt = np.abs(autocovariance) > _EPSILON * autocovariance[:, :1]
        reaches = felt.shape[1] - 1 - felt[:, ::-1].argmax(axis=1)
        autocovariance = np.ascontiguousarray(autocovariance[:, : reaches.max() + 1])
        return SerialNoise(levels, autocovariance, reaches, np.empty((0, 0)))

    def autocovariance(self, problems: Ints, components: Ints) -> Floats:
        """(R, lags), averaged along the sequence if it varies. Unknown noise is taken as white."""
        own = self.covariance.own_index(problems)
        weights = np.nan_to_num(self.covariance.marginal[own, :, components])
        weights[~weights.any(axis=1), 0] = 1.0
        if self.covariance.sigma is not None:
            return weights * self._mean_correlations
        table, kinds = self._lag_table
        return weights @ table[0] if len(table) == 1 else weights * table[kinds[own, components], 0]

    def levels(self, problems: Ints, components: Ints, start: int, stop: int) -> Floats:
        """(R, stop - start), or (R, 1) if they are all 1."""
        if self.covariance.sigma is not None:
            spread = np.sqrt(np.diagonal(self.covariance.sigma)[start:stop])
            return np.tile(spread, (len(problems), 1))
        levels = self.covariance.levels_at(problems, components, start, stop)
        return np.ones((len(problems), 1)) if levels is None else levels

    def correlation(self, problem: int, components: Ints) -> Correlation | None:
        """Between these components of a problem, unless they are independent."""
        own = int(self.covariance.own_index(np.array(problem)))
        loadings = self.covariance.loadings[own][..., components].reshape(-1, len(components))
        if not loadings.any():
            return None
        total = self.covariance.marginal[own].sum(axis=0)[components]
        variance = self.covariance.variance[own].sum(axis=0)[components]
        return Correlation(variance / total, loadings[loadings.any(axis=1)] / np.sqrt(total))

    @cached_property
    def _lag_table(self) -> tuple[Floats, Ints]:
        return self.covariance.lag_table(min(self.covariance.reach + 1, self.n_points))

    @cached_property
    def _dense_correlation(self) -> Floats:
        assert self.covariance.sigma is not None
        spread = np.sqrt(np.diagonal(self.covariance.sigma))
        return np.ascontiguousarray(self.covariance.sigma / spread / spread[:, None])

    @cached_property
    def _mean_correlations(self) -> Floats:
        lags = range(self.covariance.reach + 1)
        return np.array([np.diagonal(self._dense_correlation, lag).mean() for lag in lags])
