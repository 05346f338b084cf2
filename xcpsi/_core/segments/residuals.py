"""What is left of correlated components once the noise that they share is taken out."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xcpsi._core.types import Floats

_LEAST_EIGENVALUE = 1.5  # A weaker factor hides little, and removing it costs a dimension.
_COMPONENTS_PER_FACTOR = 3  # With fewer, a change in one component would pass for a factor.
# The fit of the factors is Huber's: a statistic counts up to this many standard deviations, so
# that one component's large change does not leak into the residuals of all the others.
_HUBER_LIMIT, _HUBER_STEPS = 3.0, 2


class Factors(NamedTuple):
    directions: Floats  # (F, D), orthonormal
    spreads: Floats  # (D): the standard deviation of what they leave

    def remove(self, statistics: Floats) -> None:
        """Turn standardised statistics (D, n) into standardised residuals. NaN stays."""
        missing = np.isnan(statistics)
        for _ in range(_HUBER_STEPS if len(self.directions) else 0):
            clipped = np.clip(statistics, -_HUBER_LIMIT, _HUBER_LIMIT)
            clipped[missing] = 0.0
            statistics -= np.dot(self.directions.T, self.directions @ clipped)
        statistics /= self.spreads[:, None]


@dataclass(frozen=True, eq=False)
class Correlation:
    """The matrix ``diag(own) + loadings.T @ loadings``."""

    own: Floats  # (D)
    loadings: Floats  # (any, D)

    def factors(self) -> Factors:
        return _factors(self._leading, self.own, self.loadings)

    def slopes_on(self, component: int) -> Floats:
        """(D): the regression of each component's noise on this one's."""
        slopes = self.loadings[:, component] @ self.loadings
        slopes[component] = 1.0
        return slopes

    def factors_without(self, component: int) -> Factors:
        """Of the other components' residuals on this one, whose own entries are placeholders."""
        slopes, own = self.slopes_on(component), self.own.copy()
        loadings = np.vstack(
            [
                self.loadings - self.loadings[:, [component]] * slopes,
                np.sqrt(own[component]) * slopes,
            ]
        )
        leading = self._leading.copy()
        loadings[:, component] = leading[:, component] = 0.0
        own[component] = 1.0
        return _factors(np.linalg.qr(leading.T)[0].T, own, loadings)

    @cached_property
    def _leading(self) -> Floats:
        _, strengths, directions = np.linalg.svd(self.loadings, full_matrices=False)
        eigenvalues = strengths**2 + np.square(directions) @ self.own
        most = (len(self.own) - 1) // _COMPONENTS_PER_FACTOR
        return directions[(eigenvalues > _LEAST_EIGENVALUE) & (strengths > 1e-6)][:most]


def _factors(directions: Floats, own: Floats, loadings: Floats) -> Factors:
    shared = np.square(loadings - loadings @ directions.T @ directions).sum(axis=0)
    leverage = np.square(directions).sum(axis=0)
    returned = ((directions * own) @ directions.T @ directions * directions).sum(axis=0)
    variance = shared + own * (1 - 2 * leverage) + returned
    return Factors(directions, np.sqrt(np.maximum(variance, 1e-12)))
