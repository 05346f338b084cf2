"""Small random problems, each as xcpsi and as the oracle take it."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.linalg import block_diag, toeplitz
from scipy.stats import kstest

import xcpsi
from tests.oracle import Oracle
from xcpsi._core.covariance import Covariance
from xcpsi._engine.dispatch import truncation
from xcpsi._engine.job import Pair
from xcpsi._labelled.reading.ties import tie
from xcpsi._labelled.replay import prepared_again
from xcpsi._noise.axes import Axis
from xcpsi._noise.storage import Model

NOISE_KINDS = ("white", "ar1", "dense", "terms")


class Case(NamedTuple):
    data: xr.DataArray
    settings: dict
    oracle: Oracle


def random_covariance(rng, size):
    factors = rng.normal(size=(size, size + 2))
    return factors @ factors.T / size + 0.2 * np.eye(size)


def random_noise(rng, kind, n_rows, n_points):
    """A model, and the covariance matrix that it stands for."""
    lags = np.arange(n_points)
    if kind in ("white", "ar1"):
        std, rho = rng.uniform(0.5, 2, n_rows), rng.uniform(-0.5, 0.9, n_rows) * (kind == "ar1")
        blocks = [s**2 * toeplitz(r**lags) for s, r in zip(std, rho, strict=True)]
        return xcpsi.Noise(std, rho), block_diag(*blocks)
    if kind == "dense":
        xi, sigma = random_covariance(rng, n_rows), random_covariance(rng, n_points)
        return xcpsi.Noise.from_covariance(xi, sigma), np.kron(xi, sigma)
    # The form of the automatic estimate: a sum of terms of short range, with common factors.
    table = np.array([[1, 0, 0], [1, 2 / 3, 1 / 3]])
    variance, loadings = rng.uniform(0.2, 1, (2, n_rows)), rng.normal(0, 0.6, (2, 1, n_rows))
    model = Covariance(variance[None], loadings[None], autocorrelation=table)
    matrix = sum(
        np.kron(np.diag(own) + shared.T @ shared, toeplitz(np.pad(row, (0, n_points))[:n_points]))
        for own, shared, row in zip(variance, loadings, table, strict=True)
    )
    return xcpsi.Noise._from_model(Model(model, (Axis(None, n_rows, None),), "given", None)), matrix


def random_case(
    seed,
    noise_kind,
    statistic="scan",
    missing=0.0,
    by_penalty=False,
    most_points=22,
    tolerance=None,
):
    rng = np.random.default_rng(seed)
    while True:
        n_rows, window = int(rng.integers(1, 5)), int(rng.integers(1, 5))
        n_points = int(rng.integers(2 * window + 1, most_points))
        noise, covariance = random_noise(rng, noise_kind, n_rows, n_points)
        values = np.linalg.cholesky(covariance) @ rng.normal(size=n_rows * n_points)
        values = values.reshape(n_rows, n_points)
        values[:, rng.integers(n_points) :] += rng.choice([0, 0, 2, -3], (n_rows, 1))
        if missing == "gaps":
            for row, start in enumerate(rng.integers(0, n_points, n_rows)):
                values[row, start : start + rng.integers(window, 3 * window)] = np.nan
        else:
            values[rng.random(values.shape) < missing] = np.nan
        settings = {
            "window": window,
            "tolerance": int(rng.integers(window)) if tolerance is None else tolerance,
            "statistic": statistic,
            "standardize": bool(rng.integers(2)),
        }
        if by_penalty:
            settings["penalty"] = rng.uniform(0.5, 2)
        else:
            settings["n_changepoints"] = int(rng.integers(1, min(n_points // window, 5)))
        oracle = Oracle(values, covariance, **settings)
        if ((~np.isnan(values)).sum(axis=1) > 1).all() and is_feasible(oracle):
            return Case(matrix_array(values), settings | {"noise": noise}, oracle)


def is_feasible(oracle):
    count, free_from = 0, 0
    for location in oracle.filters:
        if location >= free_from:
            count, free_from = count + 1, location + oracle.window
    return count >= (oracle.n_changepoints or 1)


def matrix_array(values):
    return xr.DataArray(values, dims=("row", "point"))


def pairs_of(result):
    changes, rows = np.nonzero(result["selected"].values)
    return list(zip(result["location"].values[changes].tolist(), rows.tolist(), strict=True))


def region_of(result, data, location, row, reach):
    """The effects within `reach` of zero at which xcpsi says that the pair is selected."""
    job, runner, *_ = prepared_again(tie(result, data))
    return truncation(job, runner, Pair(0, location, row), (-reach, reach)).region


def assert_same_numbers(result, expected, rtol=1e-9):
    """Whatever the labels and the settings."""
    for name in ("location", *(name for name in expected.data_vars if "xcpsi_" not in name)):
        atol = 1e-12 if name == "log10_p_value" else 0  # It is zero, up to rounding, at p = 1.
        np.testing.assert_allclose(
            result[name].values, expected[name].values, rtol, atol, err_msg=name
        )


def assert_uniform(p_values):
    """Independent p-values. A correct method fails this once in 10,000 seeds."""
    assert len(p_values) >= 500
    assert kstest(p_values, "uniform").pvalue > 1e-4


def assert_rate(outcomes, rate):
    """Independent outcomes, within four standard errors."""
    assert len(outcomes) >= 300
    assert abs(np.mean(outcomes) - rate) < 4 * np.sqrt(rate * (1 - rate) / len(outcomes))


def combine_defaults(announced):
    """xarray's announced defaults for joins, where it is new enough to have them."""
    name = "use_new_combine_kwarg_defaults"
    return xr.set_options(**({name: announced} if name in xr.get_options() else {}))
