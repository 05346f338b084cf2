"""Transformations of the data that must change nothing."""

import numpy as np
import pytest
import xarray as xr

import xcpsi
from tests.helpers import assert_same_numbers, random_covariance

SETTINGS = {"window": 6, "tolerance": 1, "n_changepoints": 3}
IN_DATA_UNITS = ("effect", "std_error", "ci_low", "ci_high")


@pytest.fixture
def signal():
    return xcpsi.simulate(7, 240, rho=0.4, correlation=0.3, fraction=0.4, seed=3)["signal"]


@pytest.fixture(params=["scan", "double_cusum"])
def settings(request):
    return SETTINGS | {"statistic": request.param}


def in_units(result, scale):
    return result.assign({name: result[name] / scale for name in IN_DATA_UNITS})


def test_rescaling_and_shifting_each_component(signal, settings):
    scale = xr.DataArray(10.0 ** np.arange(-12, 16, 4), [signal["patient"]])
    expected = signal.cpsi.infer("probe", noise=xcpsi.Noise(rho=0.4), **settings)
    moved = ((signal + 50) * scale).cpsi.infer("probe", noise=xcpsi.Noise(scale, 0.4), **settings)
    assert_same_numbers(in_units(moved, scale), expected, 1e-7)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_rescaling_with_everything_estimated(signal, scale):
    scaled = (scale * signal).cpsi.infer("probe", window=6)
    assert scaled.sizes["changepoint"]
    assert_same_numbers(in_units(scaled, scale), signal.cpsi.infer("probe", window=6), 1e-6)


def test_an_offset_of_a_billion_noise_units(signal):
    signal = (signal + 1e9) - 1e9
    assert_same_numbers(
        (signal + 1e9).cpsi.infer("probe", window=6), signal.cpsi.infer("probe", window=6)
    )


@pytest.mark.parametrize("count", [3, None])
@pytest.mark.parametrize("estimated", [False, True])
def test_permuting_components(signal, settings, count, estimated):
    labels = signal["patient"].values
    xi = xr.DataArray(
        random_covariance(np.random.default_rng(0), 7) / 3, [("a", labels), ("b", labels)]
    )
    noise = None if estimated else xcpsi.Noise.from_covariance(xi, np.eye(240))
    settings |= {"n_changepoints": count, "noise": noise}
    expected = signal.cpsi.infer("probe", **settings)
    permuted = signal[[3, 0, 6, 1, 5, 2, 4]].cpsi.infer("probe", **settings)
    assert expected.sizes["changepoint"]
    assert_same_numbers(permuted.sel(patient=labels), expected, 1e-6)


def test_transposing(signal):
    xr.testing.assert_identical(
        signal.T.cpsi.infer("probe", window=6), signal.cpsi.infer("probe", window=6)
    )


def test_reversing_the_sequence(signal, settings):
    settings["noise"] = xcpsi.Noise(rho=0.4)
    forward = signal.cpsi.infer("probe", **settings)
    back = signal[:, ::-1].cpsi.infer("probe", **settings).isel(changepoint=slice(None, None, -1))
    mirrored = back.assign(effect=-back["effect"], ci_low=-back["ci_high"], ci_high=-back["ci_low"])
    stretches = ["before_start", "before_stop", "after_start", "after_stop"]
    for name, opposite in zip(stretches, reversed(stretches), strict=True):
        mirrored[name] = (240 - back[opposite]).where(back["selected"], -1)
    assert_same_numbers(mirrored.assign_coords(location=240 - back["location"]), forward, 1e-8)


@pytest.mark.parametrize("count", [3, None])
def test_empty_components_are_harmless(signal, settings, count):
    settings["n_changepoints"] = count
    padded = signal.reindex(patient=["none", *signal["patient"].values]).cpsi.infer(
        "probe", **settings
    )
    assert not padded["selected"].sel(patient="none").any()
    assert_same_numbers(
        padded.drop_sel(patient="none"), signal.cpsi.infer("probe", **settings), 1e-8
    )


def test_a_constant_component_is_left_out_with_a_warning(signal, settings):
    signal[2] = 4.0
    with pytest.warns(UserWarning, match="Constant components are left out: patient='P3'"):
        result = signal.cpsi.infer("probe", **settings)
    expected = signal.drop_sel(patient="P3").cpsi.infer("probe", **settings)
    assert_same_numbers(result.drop_sel(patient="P3"), expected, 1e-8)


@pytest.mark.parametrize("method", ["minimal", "overconditioned", "split"])
@pytest.mark.parametrize("count", [4, None])
def test_the_division_into_tiles_does_not_matter(signal, monkeypatch, method, count):
    signal = xr.concat([signal, signal[::-1].drop_vars("patient") + 1], "probe").where(
        lambda x: x < 3
    )
    settings = {"window": 3, "n_changepoints": count, "method": method, "noise": xcpsi.Noise(0.7)}
    expected = signal.cpsi.infer("probe", **settings)
    monkeypatch.setattr("xcpsi._engine.window.division._TILE_VALUES", 1)
    monkeypatch.setattr("xcpsi._core.window.inference._BATCH_VALUES", 1)
    assert expected.sizes["changepoint"]
    assert_same_numbers(signal.cpsi.infer("probe", **settings), expected, 1e-7)
