"""Data splitting."""

import numpy as np
import pytest
from scipy.stats import norm

import xcpsi
from tests.helpers import matrix_array, pairs_of
from tests.oracle import Oracle


@pytest.mark.parametrize("statistic", ["scan", "double_cusum"])
@pytest.mark.parametrize(("window", "tolerance"), [(2, 0), (4, 1), (5, 3), (6, 0)])
def test_detects_on_the_odd_points_and_tests_on_the_even(window, tolerance, statistic):
    values = xcpsi.simulate(3, 45, effect=3, fraction=0.6)["signal"].values
    odd_numbered = np.arange(45) % 2 == 0
    settings = {
        "window": window,
        "tolerance": tolerance,
        "n_changepoints": 2,
        "statistic": statistic,
    }
    result = matrix_array(values).cpsi.infer(
        "point", method="split", noise=xcpsi.Noise(), **settings
    )
    detector, tester = (
        Oracle(np.where(half, values, np.nan), np.eye(135), **settings)
        for half in (odd_numbered, ~odd_numbered)
    )
    assert set(pairs_of(result)) == detector.selected()
    for pair, row in zip(pairs_of(result), result.cpsi.table().itertuples(), strict=True):
        effect, std_error, _ = tester.line(*pair)
        assert row.p_value == row.p_naive == pytest.approx(2 * norm.sf(abs(effect) / std_error))
        assert (row.ci_low, row.ci_high) == pytest.approx(norm.interval(0.95, effect, std_error))


def test_a_component_with_nothing_to_test_on_is_no_candidate():
    signal = xcpsi.simulate(2, 60, effect=9, fraction=1)["signal"]
    signal[0, 1::2] = np.nan
    result = signal.cpsi.infer("probe", window=6, method="split", noise=xcpsi.Noise())
    assert result["selected"].values.tolist() == [[False, True]] * 2


def test_warns_under_correlated_noise():
    with pytest.warns(UserWarning, match="method='split' is invalid"):
        xcpsi.simulate()["signal"].cpsi.infer(
            "probe", window=6, method="split", noise=xcpsi.Noise(rho=0.1)
        )
