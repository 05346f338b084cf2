"""Which series can be analysed."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.covariance import Covariance
from xcpsi._core.types import Bools, Floats


class Screening(NamedTuple):
    """(P, D) each. An empty component is none of these."""

    usable: Bools
    constant: Bools
    without_noise: Bools


def value_range(values: NDArray[Any]) -> Floats:
    """(2, P, D): the least and the greatest value of each series, NaN if it is empty."""
    extremes = np.array([np.fmin.reduce(values, axis=2), np.fmax.reduce(values, axis=2)], float)
    if np.isinf(extremes).any():
        raise ValueError(
            "The data holds infinite values. Mark them as missing with "
            "`da.where(np.isfinite(da))`, or mend the step that made them."
        )
    return extremes


def screen(covariance: Covariance, *ranges: Floats, components: range | None = None) -> Screening:
    """From the `value_range` of each tile, of all the components or of these."""
    least = np.fmin.reduce([extremes[0] for extremes in ranges])
    greatest = np.fmax.reduce([extremes[1] for extremes in ranges])
    rows = np.s_[:] if components is None else np.s_[components.start : components.stop]
    varies, has_noise = greatest > least, covariance.marginal[:, :, rows].sum(axis=1) > 0
    return Screening(varies & has_noise, greatest == least, varies & ~has_noise)
