"""Summaries of a noise model for people."""

import numpy as np

from xcpsi._core.covariance import Covariance
from xcpsi._core.tails import KURTOSIS
from xcpsi._core.types import Floats
from xcpsi._noise.storage import Model

_MOST_COMPARED = 300


def marginal_std(covariance: Covariance) -> Floats:
    if covariance.rho is not None:  # It may have axes of its own.
        return np.sqrt(covariance.variance[0, 0])
    return np.sqrt(covariance.average_autocovariance(1)[0, :, 0])


def lag_one_correlation(covariance: Covariance) -> Floats:
    if covariance.rho is not None:
        return covariance.rho[0].copy()
    by_lag = covariance.average_autocovariance(2)[0]
    return by_lag[:, 1] / by_lag[:, 0]


def describe(model: Model) -> str:
    covariance = model.covariance
    std, rho = _spread(marginal_std(covariance)), _spread(lag_one_correlation(covariance))
    if model.units is not None:
        std += f" {model.units}" if isinstance(model.units, str) else ", each in its own unit"
    if not model.axes and covariance.rho is not None:
        return f"Noise(std={std}, rho={rho})"
    series = " x ".join(f"{axis.size} {axis.name or 'components'}" for axis in model.axes)
    fitted = f", for windows up to {model.window}" if model.window else ""
    if covariance.sigma is not None:
        along = f"a {len(covariance.sigma)} x {len(covariance.sigma)} covariance, "
    else:
        along = "" if covariance.rho is None else "AR(1), "
    along = f"{along}lag-1 correlation {rho}" if covariance.reach else f"{along}independent"
    tails = ""
    if covariance.tails is not None:
        tails = f"\n  excess kurtosis:     {_spread(covariance.tails[0, :, KURTOSIS].round(1))}"
    return (
        f"<xcpsi.Noise of {series or 'one series'}: {model.source}{fitted}>\n"
        f"  standard deviation:  {std}\n"
        f"  along the sequence:  {along}\n"
        f"  between components:  {_between(model)}"
        f"{tails}"
    )


def _between(model: Model) -> str:
    covariance = model.covariance
    if not covariance.couples_components:
        return "independent"
    # The coupled axes come last, so these series belong to one problem.
    n_series = min(int(np.prod([axis.size for axis in model.axes if axis.coupled])), _MOST_COMPARED)
    scaled = covariance.loadings[0, ..., :n_series] / np.sqrt(
        covariance.marginal[0].sum(0)[:n_series]
    )
    correlation = np.einsum("cfi,cfj->ij", scaled, scaled, optimize=True)
    return f"correlation {_spread(correlation[np.triu_indices(n_series, 1)])}"


def _spread(values: Floats) -> str:
    known = values[~np.isnan(values)]
    if not len(known):
        return "unknown"
    low, middle, high = (f"{value:.3g}" for value in np.quantile(known, [0, 0.5, 1]))
    return middle if low == high else f"{low} to {high} (median {middle})"
