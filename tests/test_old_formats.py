"""Files of format 2 whose data has points to skip and noise levels, which they do not record."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpsi
from tests.helpers import assert_same_numbers
from xcpsi._labelled.reading.pair_list import Reading

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # of the fill values
SAVED = Path(__file__).parent / "formats"
DATA = xr.load_dataarray(SAVED / "untidy.nc")
SETTINGS = {"window": {"window": 20}, "segments": {}}
# As the release that wrote the files printed them.
LOG10_P_VALUES = {
    "window": [-31.727281, -5.703686, -39.438349],
    "segments": [-50.442589, -46.579022, -37.316798],
}


def load(name):
    return xr.load_dataset(SAVED / f"untidy_{name}_2.nc")


def messages_of(call, *args):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*args)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("kind", SETTINGS)
def test_a_result_keeps_its_numbers_and_its_stamps(kind, tmp_path):
    old = load(f"{kind}_result")
    np.testing.assert_allclose(old.cpsi.table()["log10_p_value"], LOG10_P_VALUES[kind], atol=1e-6)
    assert Reading(old).is_one_analysis and old.cpsi.noise.std.sizes == {"sample": 4}
    assert old.cpsi.skipped(DATA)[3, 120]
    assert len(old.cpsi.segments(DATA)) == 8 + 3 and abs(old.cpsi.fitted(DATA)).max() < 5
    old.cpsi.to_seg(DATA, tmp_path / "old.seg")
    for draw in (old.cpsi.plot, old.cpsi.plot_frequency, old.cpsi.plot_noise):
        draw(DATA)
    with pytest.raises(ValueError, match="other 'position' labels"):
        old.cpsi.segments(DATA.assign_coords(position=DATA["position"] + 1))


def test_a_mask_of_another_size_than_was_counted_is_warned_of():
    old = load("window_result")
    count = int(old.cpsi.skipped(DATA).sum())
    assert "anew" not in messages_of(old.assign_attrs(n_skipped=count).cpsi.skipped, DATA)
    assert "anew" in messages_of(old.assign_attrs(n_skipped=count + 1).cpsi.skipped, DATA)
    assert not old.assign_attrs(n_skipped=0).cpsi.skipped(DATA).any()


def test_a_join_is_recognised_and_warns_of_its_mask():
    old = load("joined")
    with pytest.warns(UserWarning, match="found anew"):
        assert len(old.cpsi.segments(DATA)) == 8 + 3
    new = DATA[:, 200:].cpsi.infer("probe", by="chrom", layout="pairs")
    mixed = xr.concat([old.isel(pair=old["chrom"] == "1"), new], "pair", data_vars="all")
    with pytest.raises(ValueError, match="joins results of an old format with others"):
        mixed.cpsi.segments(DATA)


@pytest.mark.parametrize("kind", SETTINGS)
def test_a_detection_is_tested_whatever_the_rules_are_today(kind):
    rows = DATA.cpsi.infer(load(f"{kind}_detection")).cpsi.table(alpha=0.01)
    expected = pd.DataFrame({"sample": ["a", "ç", "ç"], "location": [80, 80, 300]})
    pd.testing.assert_frame_equal(rows[["sample", "location"]], expected, check_dtype=False)


@pytest.mark.parametrize("kind", SETTINGS)
def test_a_detection_that_no_longer_replays_is_analysed_anew(kind):
    old = load(f"{kind}_detection")
    old["score"] *= 1.5  # as if other rules had made it
    with pytest.warns(UserWarning, match="analysed anew with its settings"):
        result = DATA.cpsi.infer(old)
    xr.testing.assert_identical(result, DATA.cpsi.infer("probe", by="chrom", **SETTINGS[kind]))
    with pytest.raises(ValueError, match="its 'position' labels differ"):
        DATA.assign_coords(position=DATA["position"] + 1).cpsi.infer(old)

    new = DATA.cpsi.detect("probe", by="chrom", **SETTINGS[kind])
    with pytest.raises(ValueError, match="its scores differ"):
        DATA.cpsi.infer(new.assign(score=new["score"] * 1.5))


def test_a_detection_that_no_rule_can_have_moved_is_refused_if_edited():
    signal, old = xr.load_dataarray(SAVED / "data.nc"), xr.load_dataset(SAVED / "result_2.nc")
    assert old.cpsi.noise == xcpsi.Noise(1.1, 0.2)
    assert_same_numbers(signal.cpsi.infer(old), old, 1e-7)
    with pytest.raises(ValueError, match="its scores differ"):
        signal.cpsi.infer(old.assign(score=old["score"] * 1.5))
