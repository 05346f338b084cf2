"""The noise model and its estimators."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpsi
from tests.helpers import assert_same_numbers, matrix_array, random_covariance

WINDOW = 10


def ar1(rhos, n_points, rng):
    rows = [
        xcpsi.simulate(1, n_points, n_changepoints=0, rho=rho, seed=rng)["signal"][0]
        for rho in rhos
    ]
    return matrix_array(np.array(rows))


def standard_errors(noise, n_rows):
    """Of the effect of a step, for each component."""
    step = np.tile(np.repeat([0.0, 1.0], WINDOW), (n_rows, 1)) * np.array(noise.std).reshape(-1, 1)
    settings = {"window": WINDOW, "n_changepoints": 1, "component_dim": ()}
    return (
        matrix_array(step).cpsi.infer("point", noise=noise, **settings)["std_error"].values.ravel()
    )


def error_ratios(data, true_noise):
    estimate = data.cpsi.estimate_noise("point", window=WINDOW)
    return standard_errors(estimate, len(data)) / standard_errors(true_noise, len(data))


@pytest.mark.parametrize("chunks", [None, {"point": 70, "row": 2}])
def test_pooled_estimators_follow_the_papers_formulas(chunks, monkeypatch):
    monkeypatch.setattr("xcpsi._engine.noise.estimating._SAMPLE_VALUES", 500)
    data = ar1([0.5] * 5, 300, np.random.default_rng(0)) + np.arange(5)[:, None]
    centred = data.values - data.values.mean(axis=1, keepdims=True)
    variance = np.sum(centred**2) / (5 * 300)
    rho = np.sum(centred[:, 1:] * centred[:, :-1]) / (5 * 299) / variance
    data = data.chunk(chunks) if chunks else data
    for model, expected in (("independent", 0), ("ar1", rho)):
        noise = data.cpsi.estimate_noise("point", model=model)
        assert (noise.std, noise.rho) == pytest.approx((np.sqrt(variance), expected), rel=1e-12)


def test_pooled_estimators_centre_each_group_and_skip_gaps():
    signal = xcpsi.simulate(20, 500, n_chromosomes=2, effect=0, rho=0.5, missing=0.2)["signal"]
    noise = (signal + 50 * signal["chromosome"]).cpsi.estimate_noise(
        "probe", model="ar1", by="chromosome"
    )
    assert (noise.std, noise.rho) == pytest.approx((1, 0.5), abs=0.04)


def test_sensors_of_widely_different_autocorrelation_and_scale():
    rng, rhos, scales = (
        np.random.default_rng(0),
        [0, -0.3, 0.5, 0.8, 0.9, 0.99],
        10.0 ** np.arange(-4, 2),
    )
    ratios = [
        error_ratios(ar1(rhos, 1100, rng) * scales[:, None], xcpsi.Noise(scales, rhos))
        for _ in range(20)
    ]
    np.testing.assert_allclose(np.mean(ratios, axis=0), 1, atol=0.1)


@pytest.mark.parametrize("trouble", ["changes", "outliers", "missing", "gaps"])
def test_the_automatic_estimate_withstands(trouble):
    rng = np.random.default_rng(1)
    data = ar1([0.4] * 20, 1000, rng)
    if trouble == "changes":
        data += xcpsi.simulate(20, 1000, n_changepoints=20, effect=4)["truth"].values
    elif trouble == "outliers":
        data += 40 * (rng.random(data.shape) < 0.01)
    elif trouble == "missing":
        data = data.where(rng.random(data.shape) > 0.4)
    else:
        data[:10, 200:800] = np.nan
    ratios = error_ratios(data, xcpsi.Noise(rho=0.4))
    assert np.mean(ratios) == pytest.approx(1, abs=0.06)
    np.testing.assert_allclose(ratios, 1, atol=0.15)


def test_a_slow_wave_under_white_noise_counts():
    rng = np.random.default_rng(2)
    data = ar1([0] * 20, 1000, rng) + 0.5 * ar1([0.95] * 20, 1000, rng)
    sigma = np.eye(20) + 0.25 * 0.95 ** np.abs(np.subtract.outer(np.arange(20), np.arange(20)))
    ratios = error_ratios(data, xcpsi.Noise.from_covariance(np.eye(20), sigma))
    np.testing.assert_allclose(ratios, 1, atol=0.08)


@pytest.mark.parametrize("correlation", [0.0, 0.5])
@pytest.mark.parametrize("shape", [(20, 1000), (400, 100)])
def test_correlation_between_components(shape, correlation):
    signal = xcpsi.simulate(*shape, correlation=correlation)["signal"]
    model = signal.cpsi.estimate_noise("probe", window=5)._model.covariance
    covariance = np.einsum("cfi,cfj->ij", model.loadings[0], model.loadings[0])
    assert model.couples_components == bool(correlation)
    assert covariance[np.triu_indices(shape[0], 1)].mean() == pytest.approx(correlation, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"rho": 0.5}, {"correlation": 0.5}], ids=str)
def test_false_positives_and_power_with_estimated_noise(options):
    settings = {"window": WINDOW, "n_changepoints": 4, "component_dim": "patient"}
    null = xcpsi.simulate(46, 200, effect=0, n_replicates=100, **options)["signal"]
    assert (null.cpsi.infer("probe", **settings).cpsi.table()["p_value"] < 0.05).mean() < 0.07

    shifted = xcpsi.simulate(46, 200, n_changepoints=4, n_replicates=25, **options)["signal"]
    xi = np.maximum(np.eye(46), options.get("correlation", 0))
    sigma = options.get("rho", 0.0) ** np.abs(np.subtract.outer(np.arange(200), np.arange(200)))
    estimated, true = (
        (shifted.cpsi.infer("probe", noise=noise, **settings)["p_value"] < 0.05).sum() / (25 * 48)
        for noise in (None, xcpsi.Noise.from_covariance(xi, sigma))
    )
    assert estimated > true - 0.1


def test_too_little_data_gives_a_warning_and_enough_gives_none():
    with pytest.warns(UserWarning, match="p-values are approximate. Supply noise="):
        xcpsi.simulate(5, 30)["signal"].cpsi.infer("probe", window=5)
    with warnings.catch_warnings(action="error"):
        xcpsi.simulate(46, 200, correlation=0.5)["signal"].cpsi.infer("probe", window=15)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("shape", [(1, 2), (1, 5), (3, 7), (30, 4), (2, 12)])
@pytest.mark.parametrize("missing", [0, 0.5, 1])
def test_tiny_arrays_give_finite_numbers_or_none(shape, missing):
    signal = xcpsi.simulate(*shape, n_changepoints=0, missing=missing)["signal"]
    for window in (1, 2, 8):
        result = signal.cpsi.infer("probe", window=window, penalty=0)
        assert (np.isfinite(result["log10_p_value"]) == result["selected"]).all()


def test_a_step_without_noise_is_found():
    result = xr.DataArray(np.repeat([1, 2], 300), dims="time").cpsi.infer("time", window=WINDOW)
    assert result["location"].values.tolist() == [300]


def test_a_model_from_reference_data_is_matched_by_label():
    std = pd.Series([1.0, 2, 4, 8], ["P1", "P2", "P3", "P4"]).rename_axis("patient").to_xarray()
    reference = xcpsi.simulate(4, 5000, effect=0, correlation=0.4)["signal"] * std
    noise = reference[::-1].cpsi.estimate_noise("probe", window=WINDOW)
    study = (xcpsi.simulate(4, 100, fraction=1, effect=9, seed=1)["signal"] * std)[1:]
    result = study.cpsi.infer("probe", window=WINDOW, noise=noise)
    np.testing.assert_allclose(result["std_error"][0], std[1:] * np.sqrt(2 / WINDOW), rtol=0.05)
    assert result.attrs["noise_source"] == "estimated with model='auto'"
    with pytest.warns(UserWarning, match="estimated for windows up to 10"):
        study.cpsi.infer("probe", window=20, noise=noise)


def test_ar1_equals_its_dense_form():
    signal = xcpsi.simulate(4, 400, rho=0.7, missing=0.1)["signal"]
    sigma = 0.7 ** np.abs(np.subtract.outer(np.arange(400), np.arange(400)))
    short, dense = (
        signal.cpsi.infer("probe", window=6, n_changepoints=5, noise=noise)
        for noise in (xcpsi.Noise(2, 0.7), xcpsi.Noise.from_covariance(4 * np.eye(4), sigma))
    )
    assert_same_numbers(short, dense)


@pytest.mark.parametrize("kind", ["scalar", "labelled", "dense", "automatic"])
def test_a_model_is_saved_and_taken_from_a_result(kind, tmp_path):
    rng, signal = (
        np.random.default_rng(0),
        xcpsi.simulate(4, 300, rho=0.5, correlation=0.5)["signal"],
    )
    noise = {
        "scalar": xcpsi.Noise(1 / 3, 0.1),
        "labelled": xcpsi.Noise(signal.std("probe"), [0, 0.1, 0.2, 0.3]),
        "dense": xcpsi.Noise.from_covariance(
            random_covariance(rng, 4), random_covariance(rng, 300)
        ),
        "automatic": signal.cpsi.estimate_noise("probe"),
    }[kind]
    result = signal.cpsi.infer("probe", window=WINDOW, n_changepoints=2, noise=noise)
    noise.save(tmp_path / "noise.json")
    result.to_netcdf(tmp_path / "result.nc")
    for copy in (
        xcpsi.Noise.load(tmp_path / "noise.json"),
        xr.load_dataset(tmp_path / "result.nc").cpsi.noise,
        pickle.loads(pickle.dumps(noise)),
    ):
        assert copy == noise and repr(copy) == repr(noise)
        again = signal.cpsi.infer("probe", window=WINDOW, n_changepoints=2, noise=copy)
        xr.testing.assert_identical(again, result)
