"""`infer` on an earlier detection, and on files of each released format."""

from pathlib import Path

import numpy as np
import pandas as pd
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
        {"window": 10, "layout": "pairs"},
    ],
    ids=str,
)
def test_a_saved_detection_gives_the_one_step_result(settings, method, tmp_path):
    SIGNAL.cpsi.detect("probe", **settings).to_netcdf(tmp_path / "changes.nc")
    with xr.open_dataset(tmp_path / "changes.nc") as saved:
        result = SIGNAL.T.cpsi.infer(saved, method=method)
    xr.testing.assert_identical(result, SIGNAL.cpsi.infer("probe", method=method, **settings))


@pytest.mark.parametrize("layout", ["grid", "pairs"])
def test_a_saved_detection_without_a_window_gives_the_one_step_result(layout, tmp_path):
    data, settings = SIGNAL.where(np.arange(240) != 17, 40), {"by": "chromosome", "layout": layout}
    data.cpsi.detect("probe", **settings).to_netcdf(tmp_path / "changes.nc")
    with xr.open_dataset(tmp_path / "changes.nc") as saved:
        result = data.cpsi.infer(saved)
    xr.testing.assert_identical(result, data.cpsi.infer("probe", **settings))


def test_an_edited_list_of_pairs_is_refused():
    pairs = SIGNAL.cpsi.detect("probe", window=10, layout="pairs")
    for edited in (
        pairs.isel(pair=slice(1, None)),
        pairs.assign_coords(patient=pairs["patient"].roll(pair=1)),
        pairs.assign_coords(location=pairs["location"] + 1),
    ):
        with pytest.raises(ValueError, match="not what the detector yields"):
            SIGNAL.cpsi.infer(edited)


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
    with pytest.raises(ValueError, match=r"xcpsi_format=4.*Upgrade"):
        detection.assign_attrs(xcpsi_format=4).cpsi.table()


def test_files_of_format_1_open_whole():
    signal = xr.load_dataarray(SAVED / "data.nc")
    result = xr.load_dataset(SAVED / "result_1.nc")
    assert_same_numbers(signal.cpsi.infer(result), result, 1e-7)
    assert xcpsi.Noise.load(SAVED / "noise_automatic_1.json") == result.cpsi.noise
    ar1 = xcpsi.Noise.load(SAVED / "noise_ar1_1.json")
    assert ar1 == xcpsi.Noise({"a": 1, "b": 2}, 0.5)
    dense = xcpsi.Noise.load(SAVED / "noise_dense_1.json")
    np.testing.assert_allclose([dense.std, dense.rho], [[2, 1], [0.5, 0.5]])


def test_every_method_takes_a_result_of_format_1():
    signal = xr.load_dataarray(SAVED / "data.nc")
    old = xr.load_dataset(SAVED / "result_1.nc")
    untouched, new = old.copy(deep=True), signal.cpsi.infer(old)
    assert (new.attrs["xcpsi_format"], new.attrs["outliers"]) == (3, "keep")
    rows = old.cpsi.adjust("holm").cpsi.table()
    expected = new.cpsi.adjust("holm").cpsi.table()
    pd.testing.assert_frame_equal(rows, expected[rows.columns], rtol=1e-7)
    pd.testing.assert_frame_equal(old.cpsi.segments(signal), new.cpsi.segments(signal))
    assert not old.cpsi.skipped(signal).any()
    pair = rows.iloc[0]
    figures = [
        each.cpsi.plot_test(signal, pair["changepoint"], pair["patient"]) for each in (old, new)
    ]
    assert figures[0].axes.get_xlabel() == figures[1].axes.get_xlabel()
    for draw in (old.cpsi.plot, old.cpsi.plot_frequency, old.cpsi.plot_noise):
        draw(signal)
    with pytest.raises(ValueError, match="other labels at its changes"):
        old.cpsi.plot(signal.assign_coords(position=signal["position"] + 1))
    with pytest.raises(ValueError, match="Give them their own names back"):
        old.rename(patient="sample").cpsi.adjust("holm")  # It has nothing to trace the name by.
    xr.testing.assert_identical(old, untouched)


def test_the_zone_of_a_result_of_format_1_is_shown():
    old = xr.load_dataset(SAVED / "result_1.nc")
    noon = np.full(old.sizes["changepoint"], np.datetime64("2024-07-01T12:00", "ns"))
    times = ("changepoint", noon, {"timezone": "Europe/Berlin"})
    rows = old.assign_coords(time=times, time_before=times).cpsi.table()
    assert rows["time"][0].isoformat() == "2024-07-01T14:00:00+02:00"


def test_a_grid_of_format_2_opens_whole():
    signal = xr.load_dataarray(SAVED / "data.nc")
    result = xr.load_dataset(SAVED / "result_2.nc")
    again = signal.cpsi.infer(result)
    assert_same_numbers(again, result, 1e-7)
    pd.testing.assert_frame_equal(result.cpsi.segments(signal), again.cpsi.segments(signal))
    assert result.cpsi.noise == xcpsi.Noise(1.1, 0.2)


def test_pairs_of_format_2_open_whole():
    """Without a window, under an automatic noise model, with zoned times and an awkward name."""
    signal = xr.load_dataarray(SAVED / "data.nc")
    times = pd.date_range("2024-03-25", periods=signal.sizes["probe"], freq="h", tz="Europe/Berlin")
    signal = signal.assign_coords({"Date/Time": ("probe", times)})
    result = xr.load_dataset(SAVED / "pairs_2.nc")
    rows = result.cpsi.table()
    np.testing.assert_array_equal(rows["p_value"], result["p_value"])
    assert list(rows["Date/Time_low"]) == list(times[rows["location_low"]])
    assert len(result.cpsi.segments(signal, alpha=None)) == len(rows) + 2 * signal.sizes["patient"]
    assert result.cpsi.noise == xcpsi.Noise.load(SAVED / "noise_automatic_2.json")
    assert list(result.cpsi.noise.std["patient"]) == list(signal["patient"])
