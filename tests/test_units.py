"""pint quantities are converted or refused, and never stripped."""

import numpy as np
import pytest
import xarray as xr

import xcpsi
from tests.helpers import assert_same_numbers

units = pytest.importorskip("pint_xarray").unit_registry
Quantity = units.Quantity
pytestmark = pytest.mark.filterwarnings("error::pint.UnitStrippedWarning")

VALUES = xcpsi.simulate(2, 200, effect=3, fraction=1)["signal"].values
PLAIN = xr.DataArray(VALUES, {"component": ["a", "b"], "t": np.arange(200.0)})


def infer(data, noise, **settings):
    return data.cpsi.infer("t", window=10, n_changepoints=2, noise=noise, **settings).compute()


@pytest.mark.parametrize(
    "quantify",
    [
        lambda data: data.pint.quantify("mV", t="s"),
        lambda data: data.chunk(t=50).pint.quantify("mV"),
        lambda data: data.pint.quantify("mV").chunk(t=50),
        lambda data: data.to_dataset("component").pint.quantify(a="mV", b="mV"),
        lambda data: data.assign_attrs(units="millivolt"),
    ],
)
def test_noise_is_converted_and_the_effect_keeps_the_units(quantify):
    data = quantify(PLAIN)
    result = infer(data, xcpsi.Noise(0.002 * units.V))
    assert_same_numbers(result, infer(PLAIN, xcpsi.Noise(2)))
    assert result["effect"].attrs["units"] == result["ci_low"].attrs["units"] == "millivolt"
    assert result.cpsi.noise.std == 2 * units.mV


@pytest.mark.parametrize(
    "noise",
    [
        lambda: xcpsi.Noise([0.001, 0.002] * units.V),
        lambda: xcpsi.Noise([1 * units.mV, 0.002 * units.V]),
        lambda: xcpsi.Noise({"b": 0.002 * units.V, "a": 1 * units.mV}),
        lambda: xcpsi.Noise(xr.DataArray([2e3, 1e3] * units.uV, {"component": ["b", "a"]})),
        lambda: xcpsi.Noise((xr.ones_like(PLAIN) * [[1e3], [2e3]]).pint.quantify("uV")),
        lambda: xcpsi.Noise.from_covariance(np.diag([1e-6, 4e-6]) * units.V**2, np.eye(200)),
    ],
)
def test_every_form_of_noise(noise, tmp_path):
    noise().save(tmp_path / "noise.json")
    result = infer(PLAIN.pint.quantify("mV"), xcpsi.Noise.load(tmp_path / "noise.json"))
    assert_same_numbers(result, infer(PLAIN, xcpsi.Noise([1, 2])), 1e-6)


@pytest.mark.parametrize("std", [(2, "K"), (2, "degC"), (3.6, "degF"), (3.6, "delta_degF")])
def test_temperatures_differ_by_no_offset(std):
    data = PLAIN.pint.quantify("degC")
    result = infer(data, xcpsi.Noise(Quantity(*std)))
    assert_same_numbers(result, infer(PLAIN, xcpsi.Noise(2)))
    assert result["effect"].pint.quantify().pint.units == units.delta_degC
    assert result.cpsi.fitted(data).pint.units == units.degC


@pytest.mark.parametrize("component_dim", ["component", ()])
def test_sensors_in_different_units(component_dim):
    data = PLAIN.to_dataset("component").pint.quantify(a="mV", b="degC")
    noise = xcpsi.Noise({"a": 0.001 * units.V, "b": 2 * units.K})
    result = infer(data, noise, component_dim=component_dim)
    assert_same_numbers(result, infer(PLAIN, xcpsi.Noise([1, 2]), component_dim=component_dim))
    named = result["effect_units"].to_series().to_dict()
    assert named == {"a": "millivolt", "b": "delta_degree_Celsius"}


@pytest.mark.filterwarnings("ignore:.*too little data")
@pytest.mark.parametrize("model", ["auto", "ar1"])
def test_noise_estimated_in_other_units(model):
    data = PLAIN.pint.quantify("mV")
    noise, plain = (d.cpsi.estimate_noise("t", model=model) for d in (data.pint.to("V"), PLAIN))
    assert_same_numbers(infer(data, noise), infer(PLAIN, plain), 1e-4)


@pytest.mark.parametrize(
    ("unit", "noise", "message"),
    [
        ("mV", lambda: xcpsi.Noise(1 * units.K), "cannot be converted"),
        (None, lambda: xcpsi.Noise(1 * units.V), "has no units"),
        ("mW", lambda: xcpsi.Noise(Quantity(1, "dBm")), "logarithmic"),
        ("mV", lambda: xcpsi.Noise({"a": 1 * units.V, "b": 1}), "some components only"),
        ("mV", lambda: xcpsi.Noise(1, Quantity(50, "percent")), "rho=.* has units"),
        ("mV", lambda: xcpsi.Noise.from_covariance(np.eye(2), np.eye(200) * units.V), "has units"),
    ],
)
def test_what_cannot_be_converted_is_refused(unit, noise, message):
    with pytest.raises((ValueError, TypeError), match=message):
        infer(PLAIN.pint.quantify(unit) if unit else PLAIN, noise())
