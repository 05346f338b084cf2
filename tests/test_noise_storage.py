"""A noise model keeps the data's labels, and opens from files of every format."""

import datetime
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpsi
from tests.helpers import assert_same_numbers

SIGNAL = xcpsi.simulate(3, 200, effect=4)["signal"].drop_vars("patient")
SETTINGS = {"window": 8, "n_changepoints": 2}
SAVED = Path(__file__).parent / "formats"
LABELS = {
    "integers": [103, 101, 102],
    "large integers": np.array([2**63 + 1, 2**63, 5], np.uint64),
    "single floats": np.array([0.1, 0.2, 3], np.float32),
    "text": ["1", "b", "é"],
    "bytes": [b"a", b"b", b"c"],
    "mixed": np.array([1, "X", 2.5], object),
    "times": pd.date_range("2020", periods=3, unit="s"),
    "zoned times": pd.date_range("2020", periods=3, tz="Europe/Paris"),
    "dates": [datetime.date(2020, 1, day) for day in (1, 2, 3)],
    "cftime": xr.date_range("2020-02-28", periods=3, calendar="360_day", use_cftime=True),
    "durations": pd.to_timedelta([1, 2, 3], "h"),
    "periods": pd.period_range("2020", periods=3, freq="M"),
    "bins": pd.interval_range(0, 3),
    "categories": pd.CategoricalIndex(["low", "mid", "high"]),
    "levels": pd.MultiIndex.from_arrays([[1, 1, 2], ["a", "b", "a"]], names=["site", "arm"]),
}


def labelled(labels):
    if isinstance(labels, pd.MultiIndex):
        return SIGNAL.assign_coords(xr.Coordinates.from_pandas_multiindex(labels, "patient"))
    return SIGNAL.assign_coords(patient=labels)


@pytest.mark.parametrize("kind", LABELS)
def test_std_and_rho_align_with_the_data(kind, tmp_path):
    data = labelled(LABELS[kind])
    noise = xcpsi.Noise(data.std("probe") * [1, 2, 3], 0.2)
    noise.save(tmp_path / "noise.json")
    loaded = xcpsi.Noise.load(tmp_path / "noise.json")
    assert loaded._text == noise._text
    for model in (noise, loaded, pickle.loads(pickle.dumps(noise))):
        assert (data / model.std).shape == (data * model.rho).shape == data.shape
        assert model.std.indexes["patient"].tolist() == data.indexes["patient"].tolist()
    by_position = xcpsi.Noise(noise.std.values[[2, 0]], 0.2)
    assert_same_numbers(
        data[[2, 0]].cpsi.infer("probe", noise=loaded, **SETTINGS),
        SIGNAL[[2, 0]].cpsi.infer("probe", noise=by_position, **SETTINGS),
    )


def test_an_estimate_and_a_mapping_keep_their_labels():
    data = labelled([103, 101, 102])
    assert (data / data.cpsi.estimate_noise("probe").std).shape == data.shape
    assert xcpsi.Noise({101: 1.0, 102: 2.0}).std.sel(component=102) == 2


@pytest.mark.parametrize("labels", [[2.0, 3.0, 1.0], ["2", "3", "1"], [b"2", b"3", b"1"]], ids=str)
def test_labels_match_whatever_type_a_file_gave_them(labels):
    assert_same_numbers(
        labelled(labels).cpsi.infer("probe", noise=xcpsi.Noise({1: 1, 2: 2, 3: 3}), **SETTINGS),
        SIGNAL.cpsi.infer("probe", noise=xcpsi.Noise([2, 3, 1]), **SETTINGS),
    )


@pytest.mark.parametrize("kind", ["integers", "single floats", "zoned times", "levels"])
def test_format_1_matches_and_equals_by_the_text_of_the_labels(kind, tmp_path):
    data = labelled(LABELS[kind])
    stored = json.loads((SAVED / "noise_ar1_1.json").read_text())
    stored["axes"][0] |= {"name": "patient", "labels": list(map(str, data.indexes["patient"][:2]))}
    (tmp_path / "old.json").write_text(json.dumps(stored))
    old = xcpsi.Noise.load(tmp_path / "old.json")
    new = xcpsi.Noise(data[:2, 0].copy(data=[1, 2]), 0.5)
    assert old == new and hash(old) == hash(new) and old != xcpsi.Noise([1, 2], 0.5)
    assert_same_numbers(
        *(data[[1, 0]].cpsi.infer("probe", noise=n, **SETTINGS) for n in (old, new))
    )


@pytest.mark.parametrize(("version", "is_newer"), [(4, True), (0, False), ("2", False)])
def test_only_a_newer_file_asks_for_an_upgrade(version, is_newer, tmp_path):
    stored = json.loads(xcpsi.Noise()._text)
    assert stored["xcpsi_format"] == 3
    (tmp_path / "noise.json").write_text(json.dumps(stored | {"xcpsi_format": version}))
    with pytest.raises(ValueError, match="xcpsi_format=") as caught:
        xcpsi.Noise.load(tmp_path / "noise.json")
    assert ("Upgrade" in str(caught.value)) == is_newer
