"""Gaps make neighbouring locations score alike along a whole line. The earliest must win."""

import numpy as np
import pytest

import xcpsi
from tests.helpers import NOISE_KINDS, matrix_array, pairs_of, random_case, region_of


@pytest.mark.slow
@pytest.mark.parametrize("statistic", ["scan", "double_cusum"])
@pytest.mark.parametrize("kind", NOISE_KINDS)
def test_the_region_is_where_the_oracle_selects_the_pair(kind, statistic):
    n_probes = 0
    for seed in range(40):
        case = random_case(seed, kind, statistic, 0.55, seed % 4 == 0, most_points=36, tolerance=0)
        result = case.data.cpsi.infer("point", **case.settings)
        for pair in pairs_of(result)[:3]:
            effect, std_error, direction = case.oracle.line(*pair)
            region = region_of(result, case.data, *pair, 12 * std_error) / std_error
            edges = region[np.abs(region) < 11.9]
            for z in (*(edges - 1e-3), *(edges + 1e-3), -11, 11):
                moved = case.oracle.vector + (z - effect / std_error) * direction
                inside = ((region[:, 0] < z) & (z < region[:, 1])).any()
                assert inside == (pair in case.oracle.run(moved, direction)[0]), (seed, pair, z)
                n_probes += 1
    assert n_probes > 200


def test_a_point_half_way_up_a_step_goes_to_the_later_level():
    data = matrix_array(np.array([[0.0] * 10 + [3] + [6] * 10]))
    result = data.cpsi.infer("point", window=5, n_changepoints=1, noise=xcpsi.Noise())
    assert result["location"].item() == 10
    assert np.isfinite(result["log10_p_value"].item())


@pytest.mark.parametrize("seed", range(60))
def test_degenerate_data_gives_coherent_results(seed):
    rng = np.random.default_rng(seed)
    window = int(rng.choice([2, 3, 8]))
    signal = xcpsi.simulate(
        int(rng.choice([1, 3, 9])),
        15 * window,
        effect=rng.choice([0, 30, 2e4]),
        missing=rng.choice([0, 0.5]),
        correlation=rng.choice([0, 0.99]),
        seed=rng,
    )["signal"].round()
    signal[-1] = signal[0].values
    rows = signal.cpsi.infer(
        "probe",
        window=window,
        n_changepoints=3,
        noise=xcpsi.Noise(rho=rng.choice([0, 0.9, -0.7])),
        statistic=["scan", "double_cusum"][seed % 2],
        method=["minimal", "minimal", "overconditioned"][seed % 3],
    ).cpsi.table()
    assert np.isfinite(rows["log10_p_value"]).all()
    assert (rows["p_value"] < 0.05).equals((rows["ci_low"] > 0) | (rows["ci_high"] < 0))
