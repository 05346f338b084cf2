"""The paper's estimators for change-free reference data: one variance and one AR(1) coefficient."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.types import Floats


def means(*totals: Floats) -> Floats:
    """Each series' mean, from the sums and counts (2, P, D) of its pieces."""
    total, count = np.sum(totals, axis=0)
    return total / np.maximum(count, 1)


def lag_sums(centres: Floats, length: int, values: NDArray[Any]) -> Floats:
    """(2, 2): at lags 0 and 1, the sum and number of the products that start before `length`."""
    centred = values - centres[:, :, None]
    products = (np.square(centred[..., :length]), centred[..., 1:] * centred[..., :-1])
    return np.array([[np.nansum(lag), np.count_nonzero(~np.isnan(lag))] for lag in products])


def pooled_parameters(sums: Floats, model: str) -> tuple[float, float]:
    """The standard deviation and the coefficient."""
    (squares, n_points), (products, n_pairs) = sums
    if not squares > 0 or (model == "ar1" and not n_pairs):
        raise ValueError(
            f"model={model!r} cannot be estimated: the reference data is constant or has too few "
            "observed points. Give other reference data, or state the noise with xcpsi.Noise."
        )
    variance = squares / n_points
    return float(np.sqrt(variance)), float(products / n_pairs / variance) if model == "ar1" else 0.0
