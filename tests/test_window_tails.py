"""The paper's detector under a noise model with tails."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import xcpsi
from xcpsi._core.tails import normal_scores


def infer(data, method, tails):
    model = xcpsi.Noise(2.0)._model
    covariance = replace(model.covariance, tails=None if tails is None else np.array([[tails]]))
    noise = xcpsi.Noise._from_model(model._replace(covariance=covariance, source="estimated"))
    return data.cpsi.infer("t", window=6, n_changepoints=1, noise=noise, method=method).squeeze()


STEP = xr.DataArray(np.repeat([0.0, 9.0], 6) + np.random.default_rng(0).normal(size=12), dims="t")


@pytest.mark.parametrize(("method", "n_tested"), [("minimal", 12), ("split", 6)])
def test_a_mean_dilutes_the_kurtosis_of_its_points(method, n_tested):
    # The only location is always selected, so the test is not truncated.
    result = infer(STEP, method, [0.0, 6.0, 0.0])
    z = np.array([result["effect"] / result["std_error"]])
    expected = 2 * norm.sf(normal_scores(z, np.array([[0.0, 6.0 / n_tested]])))
    assert float(result["p_value"]) == pytest.approx(expected[0], rel=1e-6)
    assert result["p_value"] > 10 * infer(STEP, method, None)["p_value"]
