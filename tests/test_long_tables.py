"""A long table gives the array of the wide one that it was melted from."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpsi

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PLACE = ["chrom", "pos"]
LONG = {"names_from": "sample", "values_from": "log2"}


@pytest.fixture
def wide():
    labels = {
        "chrom": np.repeat(["2", "10", "X"], 10),
        "pos": np.tile([0, 1, 2, 3, 3, 5, 6, 7, 8, 9], 3),
        "clone": [f"RP{number}" for number in range(30)],
    }
    values = np.random.default_rng(0).normal(size=(3, 30))
    return pd.DataFrame(labels | dict(zip("BCA", values, strict=True)))


def melted(wide):
    return wide.melt([name for name in wide if len(name) > 1], var_name="sample", value_name="log2")


@pytest.mark.parametrize("labels", [[], ["clone"]])
def test_a_melted_table_with_repeated_positions(wide, labels):
    wide = wide.drop(columns=labels)
    expected = xcpsi.from_dataframe(wide, PLACE)
    long = melted(wide)
    untouched = long.copy()
    for table in (long, long.sort_values("pos", kind="stable"), long.set_index(["sample", *PLACE])):
        xr.testing.assert_identical(xcpsi.from_dataframe(table, PLACE, **LONG), expected)
    xr.testing.assert_identical(xcpsi.from_dataframe(long, PLACE, names_from="sample"), expected)
    pd.testing.assert_frame_equal(long, untouched)


def test_missing_rows_at_a_repeated_position_are_matched_by_their_labels(wide):
    wide.loc[[3, 7], "B"] = wide.loc[[14, 29], "C"] = np.nan
    long = melted(wide).dropna().sample(frac=1, random_state=0)
    array = xcpsi.from_dataframe(long, PLACE, ["B", "C", "A"], **LONG)
    np.testing.assert_array_equal(array["pos"], wide["pos"])
    by_clone = array.swap_dims(index="clone").sel(clone=wide["clone"].to_numpy())
    np.testing.assert_array_equal(by_clone, wide[list("BCA")].T)
    with pytest.warns(UserWarning, match="repeats a location .* more often than others"):
        xcpsi.from_dataframe(long.drop(columns="clone"), PLACE, **LONG)


def test_other_columns_label_what_they_vary_with(wide):
    long = melted(wide).assign(sex=np.repeat(list("FMF"), 30), depth=np.arange(90))
    array = xcpsi.from_dataframe(long[1:], PLACE, **LONG)
    assert array["sex"].to_series().to_dict() == {"B": "F", "C": "M", "A": "F"}
    assert array["clone"].dims == ("index",)
    np.testing.assert_array_equal(array["depth"], np.r_[np.nan, 1:90].reshape(3, 30))
    array.cpsi.detect("index", window=2, by="chrom", noise=xcpsi.Noise(0.1)).to_netcdf()


def test_names_from_several_columns_and_times_of_their_own():
    times = pd.date_range("2024", periods=3, tz="Europe/Berlin")
    table = pd.DataFrame({"rig": [7, 7, 8], "axis": list("xyx"), "time": times, "g": "1,5"})
    array = xcpsi.from_dataframe(table, "time", names_from=["rig", "axis"])
    assert array["component"].values.tolist() == ["7 / x", "7 / y", "8 / x"]
    assert array.indexes["time"].equals(times)
    np.testing.assert_array_equal(array, np.where(np.eye(3), 1.5, np.nan))


def test_a_forgotten_location_column_is_remarked_on(wide):
    with pytest.warns(UserWarning, match="as many rows do"):
        xcpsi.from_dataframe(melted(wide), "pos", **LONG)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values_from": "log2"}, "needs `names_from`"),
        ({"names_from": "sample"}, "values_from must name the one column"),
        (LONG | {"names_from": "patient"}, r"names_from=\['patient'\] names no column"),
        (LONG | {"values_from": "clone"}, "Column 'clone' holds 'RP0'"),
        (LONG | {"components": ["A", "Z"]}, r"components=\['Z'\] is not among"),
        (LONG | {"names_from": "gaps"}, "'gaps' is empty at row position 0"),
    ],
)
def test_bad_arguments(wide, arguments, message):
    table = melted(wide).assign(gaps=np.r_[np.nan, np.ones(89)])
    with pytest.raises(ValueError, match=message):
        xcpsi.from_dataframe(table, PLACE, **arguments)


@pytest.mark.parametrize("names", [list("ABC"), [101, 102, 103]])
@pytest.mark.parametrize("offset", [0, 0.1])
@pytest.mark.parametrize("by_position", [False, True])
def test_a_long_table_passed_as_a_wide_one(wide, names, offset, by_position):
    table = melted(wide).assign(sample=np.repeat(names, 30))
    table["pos"] += offset * np.repeat(range(3), 30)
    table = table.sort_values(PLACE) if by_position else table
    with pytest.warns(UserWarning, match="names_from='sample' and values_from='log2'"):
        xcpsi.from_dataframe(table, PLACE)


def test_labels_of_a_wide_table_do_not_make_it_long(wide):
    wide["strand"] = np.tile(["+", "-"], 15)
    xcpsi.from_dataframe(wide, PLACE)
    xcpsi.from_dataframe(wide.drop(columns="pos"), "chrom")


def test_a_real_table_with_gaps_and_repeated_positions(shared):
    wide = pd.read_csv(shared / "data" / "colorectal_nakao.tsv", sep="\t")
    long = wide.melt(list(wide)[:4], var_name="sample", value_name="log2").dropna(subset="log2")
    array, expected = (
        xcpsi.from_dataframe(table, ["Chrom", "kb"], **keywords).sortby(["Target", "Clone"])
        for table, keywords in ((long, LONG), (wide, {}))
    )
    xr.testing.assert_identical(array.drop_vars("index"), expected.drop_vars("index"))
