"""`infer` on an earlier detection, and on files of each released format."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xcpsi
from tests.helpers import assert_same_numbers

SIGNAL = xcpsi.simulate(6, 120, n_chromosomes=2, effect=3, rho=0.3, missing=0.05)["signal"]
SAVED = Path(__file__).parent / "formats"


@pytest.fixture(scope="module")
def detection():
    return SIGNAL.cpsi.detect("probe", window=10, by="chromosome")


@pytest.mark.parametrize("method", ["minimal", "overconditioned"])
@pytest.mark.parametrize(
    "settings",
    [
        {"window": {1: 8, 2: 10}, "by": "chromosome"},
        {"window": 10, "tolerance": 2, "n_changepoints": 3, "statistic": "double_cusum"},
        {"window": 10, "noise": xcpsi.Noise(0.9), "component_dim": ()},
        {"window": 10, "component_dim": (), "standardize": False},
        {"window": 10, "penalty": 1e6},
    ],
    ids=str,
)
def test_a_saved_detection_gives_the_one_step_result(settings, method, tmp_path):
    SIGNAL.cpsi.detect("probe", **settings).to_netcdf(tmp_path / "changes.nc")
    with xr.open_dataset(tmp_path / "changes.nc") as saved:
        result = SIGNAL.T.cpsi.infer(saved, method=method)
    xr.testing.assert_identical(result, SIGNAL.cpsi.infer("probe", method=method, **settings))


def test_a_negative_default_penalty_is_taken_back():
    small = SIGNAL / 100
    detection = small.cpsi.detect("probe", window=10, standardize=False)
    assert detection.attrs["penalty"] < 0
    assert small.cpsi.infer(detection)["p_value"].count() == detection["selected"].sum()


EDITS = {
    "moved": lambda d: d.assign_coords(location=d["location"] + 1),
    "dropped": lambda d: d.isel(changepoint=slice(1, None)),
    "reordered": lambda d: d.isel(changepoint=slice(None, None, -1)),
    "another component": lambda d: d.assign(selected=d["selected"] | (d["patient"] == "P1")),
    "fewer components": lambda d: d.isel(patient=[0, 1]),
    "relabelled": lambda d: d.assign_coords(patient=d["patient"].values[::-1]),
    "another position": lambda d: d.assign_coords(position=d["position"] + 1),
    "another window": lambda d: d.assign_attrs(window=9),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_detection_is_refused(detection, edit):
    with pytest.raises(ValueError, match="not what the detector yields"):
        SIGNAL.cpsi.infer(EDITS[edit](detection))


def test_a_detection_of_other_data_is_refused(detection):
    with pytest.raises(ValueError, match="its scores differ"):
        (SIGNAL * 1.001).cpsi.infer(detection)
    with pytest.raises(ValueError, match="comes from other data"):
        SIGNAL[:, 1:].cpsi.infer(detection)


def test_settings_may_be_repeated_but_not_changed(detection):
    result = SIGNAL.cpsi.infer(detection, window=10, by="chromosome", noise=detection.cpsi.noise)
    assert result.attrs["noise_source"] == "estimated from the analysed data"
    for settings in (
        {"window": 9},
        {"noise": xcpsi.Noise()},
        {"n_changepoints": 2},
        {"component_dim": ()},
    ):
        with pytest.raises(
            ValueError, match=f"{next(iter(settings))} differs from the detection's"
        ):
            SIGNAL.cpsi.infer(detection, **settings)


def test_splitting_cannot_follow_a_detection_on_all_points(detection):
    with pytest.raises(ValueError, match="data splitting detects on half"):
        SIGNAL.cpsi.infer(detection, method="split")


def test_other_datasets_and_later_formats_are_named(detection):
    with pytest.raises(ValueError, match="lacks 'xcpsi_format'"):
        SIGNAL.cpsi.infer(detection.drop_attrs())
    with pytest.raises(ValueError, match=r"xcpsi_format=3.*Upgrade"):
        detection.assign_attrs(xcpsi_format=3).cpsi.table()


def test_files_of_format_1_open_whole():
    signal = xr.load_dataarray(SAVED / "data.nc")
    result = xr.load_dataset(SAVED / "result_1.nc")
    assert_same_numbers(signal.cpsi.infer(result), result, 1e-7)
    assert len(result.cpsi.table()) == result["selected"].sum() > 0
    assert xcpsi.Noise.load(SAVED / "noise_automatic_1.json") == result.cpsi.noise
    ar1 = xcpsi.Noise.load(SAVED / "noise_ar1_1.json")
    assert ar1 == xcpsi.Noise({"a": 1, "b": 2}, 0.5)
    dense = xcpsi.Noise.load(SAVED / "noise_dense_1.json")
    np.testing.assert_allclose([dense.std, dense.rho], [[2, 1], [0.5, 0.5]])
