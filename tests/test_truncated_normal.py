"""Tail probabilities and interval ends against mpmath."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xcpsi
from tests.helpers import matrix_array
from tests.oracle import tails
from xcpsi._core.truncated_normal import summarise

INF = np.inf


def check(offsets, observed, confidence=0.95):
    """`offsets` is the region less the observation."""
    untied = np.zeros((1, 2), bool)
    summary = summarise(
        np.array([offsets], float), np.array([-observed], float), untied, confidence
    )
    expected = mpmath.log(2 * min(tails(offsets, 0, -observed)))
    assert summary.log_p[0] == pytest.approx(float(expected), rel=1e-11, abs=1e-10)
    low, high = summary.interval[0]
    for tail in (tails(offsets, 0, low)[1], tails(offsets, 0, high)[0]):
        assert float(tail) == pytest.approx((1 - confidence) / 2, rel=1e-7)


@pytest.mark.parametrize("observed", [0, 0.3, -2, 7.9, 8.1, 40, -300, 1000])
@pytest.mark.parametrize(
    "offsets",
    [
        [(-INF, INF)],
        [(-1e-3, INF)],
        [(-INF, -2004), (-0.5, INF)],
        [(-1e-9, 3e-9)],
        [(-1e-12, 1e-6)],
        [(-9, -8), (-1e-4, 1e-5), (3, 3 + 1e-10)],
        [(-997, 2)],
    ],
)
def test_far_tails_and_narrow_regions(offsets, observed):
    check(offsets, observed)


@given(
    st.lists(st.floats(-8, 2), min_size=6, max_size=6),
    st.floats(-1000, 1000),
    st.sampled_from([0.5, 0.95, 0.9999]),
)
def test_random_regions(log_widths, observed, confidence):
    below, above = np.cumsum(10 ** np.reshape(log_widths, (2, 3)), axis=1)
    check(
        [(-below[2], -below[1]), (-below[0], above[0]), (above[1], above[2])], observed, confidence
    )


@pytest.mark.parametrize("side", [0, 1])
def test_a_tied_side_counts_as_wholly_selected(side):
    region, whole = ([(0, 1)], [(-INF, 1)]) if side == 0 else ([(-1, 0)], [(-1, INF)])
    observed = 6.0 if side else -6.0
    summary = summarise(
        np.array([region], float), np.array([-observed]), np.arange(2)[None] == side, 0.95
    )
    assert np.exp(summary.log_p[0]) == pytest.approx(float(2 * tails(whole, 0, -observed)[side]))


def test_a_change_of_a_thousand_standard_errors():
    values = np.random.default_rng(0).normal(size=(1, 16))
    values[:, 8:] += 500
    result = matrix_array(values).cpsi.infer(
        "point", window=8, n_changepoints=1, noise=xcpsi.Noise()
    )
    # With one feasible location nothing is selected, so the test is the plain z-test.
    found = result.squeeze()
    expected = mpmath.log10(2 * mpmath.ncdf(-float(found["effect"]) / 0.5))
    assert found["p_value"] == 0
    assert found["log10_p_value"] == pytest.approx(float(expected), rel=1e-12)
    assert found["ci_high"] - found["effect"] == pytest.approx(1.959963985 * 0.5)
