"""The results of the authors' research code (takeuchi-lab/si4ul): see reference/README.md."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import toeplitz

import xcpsi
from tests.helpers import matrix_array, pairs_of
from tests.oracle import merged, tails


@pytest.fixture(params=[*"abdefghjmn", "paper"])
def case(request):
    cases = json.loads((Path(__file__).parent / "reference" / "cases.json").read_text())
    case = next(case for case in cases if case["name"] == request.param)
    case["hypotheses"].sort(key=lambda test: (test["tau"], test["component"]))
    return case


def infer(case, method):
    data = matrix_array(np.array(case["X"]))
    sigma = toeplitz(float(case["rho"]) ** np.arange(data.sizes["point"]))
    result = data.cpsi.infer(
        "point",
        window=case["L"],
        tolerance=case["W"],
        n_changepoints=case["K"],
        noise=xcpsi.Noise.from_covariance(case["Xi"], sigma),
        statistic=case["statistic"],
        standardize=False,
        method=method,
    )
    assert pairs_of(result) == [(test["tau"], test["component"]) for test in case["hypotheses"]]
    return result.cpsi.table()


def test_minimal_conditioning(case):
    rows = infer(case, "minimal").assign(psi=lambda rows: -rows["effect"])
    for ours, theirs in {
        "p_value": "p_mc",
        "p_naive": "p_naive",
        "psi": "psi",
        "std_error": "sd",
    }.items():
        np.testing.assert_allclose(rows[ours], [test[theirs] for test in case["hypotheses"]], 1e-8)


def test_over_conditioning(case):
    for p_value, test in zip(
        infer(case, "overconditioned")["p_value"], case["hypotheses"], strict=True
    ):
        expected, region = test["p_oc"], merged(test["region_oc"])
        if len(region) < len(test["region_oc"]):
            # Two regions of case "e" have a hole under 1e-7 wide: a double root, split by rounding.
            expected = float(2 * min(tails(region / test["sd"], test["psi"] / test["sd"])))
            assert expected == pytest.approx(test["p_oc"], rel=2e-7)
        assert p_value == pytest.approx(expected, rel=1e-8)
