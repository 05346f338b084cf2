"""The detector without a window in seeded simulations with the true noise."""

import mpmath
import numpy as np
import pytest
from scipy.linalg import toeplitz

import xcpsi
from tests.helpers import assert_rate, assert_uniform, matrix_array
from xcpsi._core.absolute_test import summarise

INF = np.inf


def thinned(rows, most=1500):
    """Pairs of one replicate are dependent, so few may share one."""
    return rows.sample(n=min(most, len(rows)), random_state=0)


def with_true_effects(rows, truth):
    sums = np.pad(truth.values.cumsum(axis=1), [(0, 0), (1, 0)])
    row = truth.indexes["patient"].get_indexer(rows["patient"])
    before, after = (
        (sums[row, rows[f"{side}_stop"]] - sums[row, rows[f"{side}_start"]])
        / (rows[f"{side}_stop"] - rows[f"{side}_start"])
        for side in ("before", "after")
    )
    return rows.assign(truth=(after - before).round(9))


@pytest.mark.parametrize("options", [{}, {"rho": 0.6}, {"rho": -0.4, "missing": 0.3}], ids=str)
def test_null_p_values_of_single_series_are_uniform(options):
    signal = xcpsi.simulate(2500, 60, effect=0, **options)["signal"]
    noise = xcpsi.Noise(rho=options.get("rho", 0))
    rows = thinned(
        signal.cpsi.infer("probe", noise=noise, penalty=4, component_dim=()).cpsi.table()
    )
    assert_uniform(rows["p_value"])
    assert_rate(rows["p_value"] < 0.05, 0.05)
    assert (rows["p_naive"] < 0.05).mean() > 0.5


@pytest.mark.parametrize(("correlation", "missing"), [(0, 0), (0.6, 0.1)])
def test_components_that_do_not_change_at_a_site_have_uniform_p_values(correlation, missing):
    options = {"n_changepoints": 1, "effect": 3, "fraction": 0.5, "rho": 0.3, "n_replicates": 450}
    cohort = xcpsi.simulate(6, 40, correlation=correlation, missing=missing, **options)
    noise = xcpsi.Noise.from_covariance(
        np.maximum(np.eye(6), correlation), toeplitz(0.3 ** np.arange(40))
    )
    rows = (
        cohort["signal"]
        .cpsi.infer("probe", noise=noise, penalty=2.5, component_dim="patient")
        .cpsi.table()
    )
    unchanged = cohort["patient"][~cohort["shift"].any("probe")].values
    rows = thinned(rows[rows["patient"].isin(unchanged)], 700)
    assert (rows["location"] == 20).mean() > 2 / 40  # The site is at work.
    assert_uniform(rows["p_value"])


@pytest.mark.parametrize(("effect", "rho"), [(0.6, 0), (1.5, 0.5), (4, 0)])
def test_intervals_hold_the_estimate_and_cover_the_effect(effect, rho):
    cohort = xcpsi.simulate(1200, 90, effect=effect, rho=rho, fraction=1)
    result = cohort["signal"].cpsi.infer("probe", noise=xcpsi.Noise(rho=rho), component_dim=())
    rows = with_true_effects(thinned(result.cpsi.table()), cohort["truth"])
    assert rows["effect"].between(rows["ci_low"], rows["ci_high"]).all()
    assert_rate(rows["truth"].between(rows["ci_low"], rows["ci_high"]), 0.95)


@pytest.mark.parametrize(
    ("effect", "rho", "widest"), [(1, 0, 22), (2, 0, 5), (2, 0.5, 12), (5, 0, 1.1)]
)
def test_location_intervals_cover_and_are_narrow(effect, rho, widest):
    signal = xcpsi.simulate(800, 200, n_changepoints=1, effect=effect, rho=rho, fraction=1)[
        "signal"
    ]
    rows = signal.cpsi.infer("probe", noise=xcpsi.Noise(rho=rho), component_dim=()).cpsi.table(0.05)
    rows = rows[(rows["location"] - 100).abs() < 40]
    assert rows["location"].between(rows["location_low"], rows["location_high"]).all()
    assert ((rows["location_low"] <= 100) & (rows["location_high"] >= 100)).mean() >= 0.93
    # In white noise, 95% of the estimates lie within 11 / effect² points of the change.
    assert (rows["location_high"] - rows["location_low"] + 1).mean() <= widest


@pytest.mark.parametrize(("n_points", "rho"), [(30, 0), (600, 0), (600, 0.8), (5000, 0.3)])
def test_the_default_penalty_lets_few_candidates_through(n_points, rho):
    signal = xcpsi.simulate(600, n_points, effect=0, rho=rho)["signal"]
    found = signal.cpsi.detect("probe", noise=xcpsi.Noise(rho=rho), component_dim=())
    assert 0.03 < found["selected"].sum() / 600 < 0.3


def test_whole_numbered_data_stays_valid():
    values = np.random.default_rng(0).normal(size=(3000, 50)).round()
    noise = xcpsi.Noise(np.sqrt(1 + 1 / 12))
    rows = (
        matrix_array(values)
        .cpsi.infer("point", noise=noise, penalty=4, component_dim=())
        .cpsi.table()
    )
    assert rows["p_value"].min() > 1e-6
    assert (thinned(rows)["p_value"] < 0.05).mean() < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 1500)


def exact_p(region, mean):
    """The chance of falling as far from the mean as the observation, which is at zero."""

    def mass(start, stop):
        pieces = ((max(low, start) - mean, min(high, stop) - mean) for low, high in region)
        # The mirror image keeps the upper tail precise.
        return sum(
            mpmath.ncdf(b) - mpmath.ncdf(a) if a < 0 else mpmath.ncdf(-a) - mpmath.ncdf(-b)
            for a, b in pieces
            if b > a
        )

    with mpmath.workdps(60):
        mean = mpmath.mpf(mean)
        near, far = sorted([0, 2 * mean])
        return (mass(-INF, near) + mass(far, INF)) / mass(-INF, INF)


@pytest.mark.parametrize("observed", [0.3, -2, 8.1, -300])
@pytest.mark.parametrize(
    "region",
    [
        [(-INF, INF)],
        [(-1e-3, INF)],
        [(-INF, -16), (-0.5, INF)],
        [(-9, -8), (-1e-4, 1e-5), (3, 3.1)],
        [(-0.001, 0.2), (12, INF)],  # The means around 6 are not rejected, and those around 2 are.
    ],
    ids=str,
)
def test_the_p_value_and_the_hull_against_mpmath(region, observed):
    summary = summarise(
        np.array([region], float), np.array([-observed], float), np.zeros((1, 2), bool), 0.95
    )
    assert summary.log_p[0] == pytest.approx(
        float(mpmath.log(exact_p(region, -observed))), rel=1e-9, abs=1e-10
    )
    for end in summary.interval[0]:
        assert float(exact_p(region, end)) == pytest.approx(0.05, rel=1e-6)
        assert all(exact_p(region, end * factor) < 0.05 for factor in np.geomspace(1.001, 30, 25))
