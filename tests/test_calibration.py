"""Seeded simulations with the true noise: uniform null p-values, coverage and false alarms."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

import xcpsi
from tests.helpers import assert_rate, assert_uniform

WINDOW = 5


def cohort_and_noise(n_patients=5, n_probes=40, rho=0.0, correlation=0.0, std=1.0, **options):
    options = {"effect": 0, "n_replicates": 3000} | options
    cohort = xcpsi.simulate(
        n_patients, n_probes, rho=rho, correlation=correlation, std=std, **options
    )
    if not correlation:
        return cohort, xcpsi.Noise(std, rho)
    xi = std**2 * (correlation + (1 - correlation) * np.eye(n_patients))
    return cohort, xcpsi.Noise.from_covariance(xi, toeplitz(rho ** np.arange(n_probes)))


def sparse_rows(signal, noise, **settings):
    """A thinned table of tests: pairs of one replicate are dependent, so few share one."""
    settings = {"window": WINDOW, "tolerance": 1, "n_changepoints": 2} | settings
    rows = signal.cpsi.infer("probe", noise=noise, component_dim="patient", **settings).cpsi.table()
    return rows.sample(n=min(1200, len(rows)), random_state=0)


@pytest.mark.parametrize(
    ("data", "settings"),
    [
        ({}, {}),
        ({"rho": 0.6}, {"standardize": False}),
        ({"rho": 0.5, "correlation": 0.5}, {}),
        ({"missing": 0.1}, {}),
        ({"missing": 0.4, "rho": 0.5}, {}),
        ({"missing": 0.4, "n_patients": 1}, {"tolerance": 0}),
        ({"rho": 0.3}, {"n_changepoints": None, "penalty": 3}),
        ({"rho": 0.5, "missing": 0.1}, {"statistic": "double_cusum"}),
        ({"rho": 0.5, "missing": 0.1}, {"method": "overconditioned"}),
        ({}, {"method": "overconditioned", "n_changepoints": None, "penalty": 3}),
        ({"missing": 0.1}, {"method": "split", "statistic": "double_cusum"}),
    ],
    ids=str,
)
def test_null_p_values_are_uniform(data, settings):
    cohort, noise = cohort_and_noise(**data)
    rows = sparse_rows(cohort["signal"], noise, **settings)
    assert_uniform(rows["p_value"])
    assert_rate(rows["p_value"] < 0.05, 0.05)
    if settings.get("method") != "split":
        assert (rows["p_naive"] < 0.05).mean() > 0.25


def test_null_p_values_are_uniform_with_long_gaps():
    cohort, noise = cohort_and_noise(n_probes=60, rho=0.5)
    signal = cohort["signal"]
    signal[:, 0, 5:30] = signal[:, 1, 20:] = signal[:, :, 40:52] = signal[:, 2] = np.nan
    assert_uniform(sparse_rows(signal, noise)["p_value"])


@pytest.mark.parametrize("method", ["minimal", "overconditioned"])
@pytest.mark.parametrize("effect", [0, 1, 3])
def test_intervals_cover_the_true_effect(effect, method):
    cohort, noise = cohort_and_noise(effect=effect, fraction=0.4, rho=0.3)
    rows = sparse_rows(cohort["signal"], noise, method=method)
    truth = cohort["truth"].to_pandas()
    true_effects = [
        truth.loc[patient].iloc[at + 1 : at + WINDOW].mean()
        - truth.loc[patient].iloc[at - WINDOW : at - 1].mean()
        for patient, at in zip(rows["patient"], rows["location"], strict=True)
    ]
    assert_rate(rows["ci_low"] > true_effects, 0.025)
    assert_rate(rows["ci_high"] < true_effects, 0.025)


@pytest.mark.parametrize("method", ["minimal", "overconditioned"])
@pytest.mark.parametrize(("n_patients", "step"), [(1, 1.0), (1, 0.3), (5, 1.0)])
def test_rounded_data_stays_valid(n_patients, step, method):
    cohort, _ = cohort_and_noise(n_patients)
    rounded = (cohort["signal"] / step).round() * step
    noise = xcpsi.Noise(np.sqrt(1 + step**2 / 12))
    p_values = sparse_rows(rounded, noise, tolerance=0, method=method)["p_value"]
    assert p_values.min() > 1e-6
    assert (p_values < 0.05).mean() < 0.05 + 3 * np.sqrt(0.05 * 0.95 / len(p_values))


@pytest.mark.parametrize(
    ("data", "settings"),
    [
        ({"n_patients": 1, "n_probes": 50}, {"window": 15}),
        ({"n_patients": 1, "n_probes": 5000, "rho": 0.8}, {"window": 40}),
        ({"n_patients": 200, "n_probes": 50}, {"window": 5}),
        ({"n_patients": 10, "n_probes": 300, "correlation": 0.5}, {"tolerance": 2}),
        ({"n_patients": 10, "n_probes": 300, "missing": 0.2}, {"statistic": "double_cusum"}),
        ({"n_patients": 10, "n_probes": 300, "std": 3.0}, {"standardize": False, "tolerance": 2}),
        ({"n_patients": 10, "n_probes": 300}, {"method": "split"}),
    ],
    ids=str,
)
def test_default_penalty_gives_about_five_percent_false_alarms(data, settings):
    cohort, noise = cohort_and_noise(n_replicates=1000, **data)
    settings = {"window": 10, "noise": noise, "component_dim": "patient"} | settings
    result = cohort["signal"].cpsi.infer("probe", **settings)
    assert 0.02 < (result["location"] >= 0).any("changepoint").mean() < 0.10


def test_default_penalty_ignores_the_observed_values():
    signals = (xcpsi.simulate(effect=effect, seed=effect)["signal"] for effect in (0, 5))
    quiet, loud = (
        signal.cpsi.detect("probe", window=10, noise=xcpsi.Noise()) for signal in signals
    )
    assert quiet.attrs["penalty"] == loud.attrs["penalty"]
