"""Wide tables in, and rows and adjusted p-values out."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import false_discovery_control

import xcpsi
from xcpsi._labelled.results.schema import STAMPS


def read(text, location, components=None, **options):
    return xcpsi.from_dataframe(
        pd.read_csv(io.StringIO(text), sep=";", **options), location, components
    )


def test_rows_are_sorted_stably_in_natural_order():
    names = ["chrX", "chr10", "chrM", "chr2", "chr2", "chr2", "chrY"]
    table = pd.DataFrame(
        {"chrom": names, "pos": [1, 1, 1, 10, 9, 9, 1], "clone": list("abcdefg"), "s": range(7)}
    )
    untouched = table.copy()
    array = xcpsi.from_dataframe(table, ["chrom", "pos"])
    assert array.dims == ("component", "index")
    assert "".join(array["clone"].values) == "efdbagc"
    assert array.values.tolist() == [array["index"].values.tolist()] == [[4, 5, 3, 1, 0, 6, 2]]
    pd.testing.assert_frame_equal(table, untouched)


def test_mixed_and_categorical_chromosomes():
    table = pd.DataFrame({"chrom": pd.Series(["X", 10, "2", 2], dtype=object), "s": range(4)})
    for column in (table["chrom"], table["chrom"].astype(str).astype("category")):
        assert xcpsi.from_dataframe(table.assign(chrom=column), "chrom").values.tolist() == [
            [2, 3, 1, 0]
        ]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["0,5", "-1,25", "3"], [0.5, -1.25, 3]),
        (["0,500", "1,250", "1e-2"], [0.5, 1.25, 0.01]),
        ([" 0.5 ", "n/a", "\u00a01e3"], [0.5, np.nan, 1000]),
        (["\u22122.5", "-", "#N/A"], [-2.5, np.nan, np.nan]),
        (["1,234.5", "2", "3.25"], [1234.5, 2, 3.25]),
        (["1.234,5", "2", "3,25"], [1234.5, 2, 3.25]),
        (["1 234,5", "2", " "], [1234.5, 2, np.nan]),
        (["1,082,138", "2,000", "7"], [1082138, 2000, 7]),
    ],
)
def test_numbers_as_text(cells, expected):
    array = xcpsi.from_dataframe(pd.DataFrame({"t": [1, 2, 3], "s": cells}), "t")
    np.testing.assert_array_equal(array.sel(component="s"), expected)


@pytest.mark.parametrize(
    ("cells", "named"),
    [
        (["0.5", "oops", "0.7"], "oops"),
        (["1", "2", "<3"], "<3"),
        (["0.5", "0.6", "0,7"], "0,7"),
        (["1,234", "2,500", "3"], "1,234"),
        (["5 kg", "6 kg", "7 kg"], "5 kg"),
        (["0.5%", "1%", "2%"], "0.5%"),
        (["failed", "failed", "0.7"], "failed"),
    ],
)
def test_unreadable_numbers_are_named(cells, named):
    with pytest.raises(ValueError, match=f"Column 's' holds '{named}'"):
        xcpsi.from_dataframe(pd.DataFrame({"t": [1, 2, 3], "good": 1.0, "s": cells}), "t")


@pytest.mark.parametrize(
    "dates",
    [
        ["2024-02-01", "2024-01-13", "2023-12-30"],
        ["1/2/2024", "13/1/2024", "30/12/2023"],
        ["2/1/2024", "1/13/2024", "12/30/2023"],
        ["01.02.2024 00:00", "13.01.2024 00:00", "30.12.2023 00:00"],
        ["1 Feb 2024", "13 Jan 2024", "30 Dec 2023"],
        ["2024-02-01T01:00+01:00", "2024-01-13T00:00Z", "2023-12-30T02:00+02:00"],
    ],
)
def test_date_text_is_ordered_as_dates(dates):
    array = xcpsi.from_dataframe(pd.DataFrame({"day": dates, "s": [3, 2, 1]}), "day")
    assert array.dims == ("component", "day")
    assert list(array.indexes["day"].strftime("%y%m%d%H")) == ["23123000", "24011300", "24020100"]


def test_clock_text_is_ordered_as_times():
    assert read("t;s\n10:00;2\n9:30;1\n", "t").values.tolist() == [[1, 2]]


def test_empty_rows_and_columns_and_padded_names():
    array = read("chrom ; pos;s;\n1;20;0.2;\n;;;\n ; ; ;\n1;10;0.1;\n", ["chrom", "pos"])
    assert array.values.tolist() == [[0.1, 0.2]]
    assert array["pos"].dtype == array["chrom"].dtype == int


def test_chosen_components_and_a_location_in_the_index():
    array = read("t;a;flag;b\n2;1;0;3\n1;2;1;4\n", "t", ["b", "a"], index_col="t")
    assert array.values.tolist() == [[4, 3], [2, 1]]
    assert array["flag"].values.tolist() == [1, 0]


def test_a_row_counter_is_remarked_on():
    with pytest.warns(UserWarning, match="'row' counts the rows"):
        xcpsi.from_dataframe(pd.DataFrame({"t": range(20), "row": range(20), "s": 0.5}), "t")


@pytest.mark.parametrize(
    ("text", "location", "components", "message"),
    [
        ("t;s\n1;2\n", "time", None, r"location=\['time'\] names no column"),
        ("t;s\n1;2\n", "t", ["z"], r"components=\['z'\] names no column"),
        ("t;s\n1;a\n", "t", None, "no columns of numbers"),
        ("t;s\n1;a\n", "t", ["s"], "Column 's' holds 'a'"),
        ("t;s\n1;2\n;3\n", "t", None, "'t' is empty at row position 1"),
        ("t;s\n1;2\n2;2\nunknown;3\n", "t", None, "Column 't' holds 'unknown'"),
        ("t;s\n2024-01-01 10:00Z;1\n2024-01-01 11:00;2\n", "t", None, "has no time zone"),
        ("t;s\n01/02/2024;1\n03/02/2024;2\n", "t", None, "either way round"),
        (
            "t;s\n2024-01-01;1\n13/02/2024;2\n",
            "t",
            None,
            "'13/02/2024' at row position 1, which is no date",
        ),
    ],
)
def test_bad_tables(text, location, components, message):
    with pytest.raises(ValueError, match=message):
        read(text, location, components)


@pytest.fixture(scope="module")
def result():
    signal = xcpsi.simulate(12, 80, n_chromosomes=2, n_replicates=3)["signal"]
    signal = signal.assign_coords(site=("patient", list("AB") * 6))
    return signal.cpsi.infer(
        "probe", window=8, by="chromosome", component_dim="patient", noise=xcpsi.Noise()
    )


def test_the_table_has_a_row_for_each_selected_pair(result):
    expected = (
        result.to_dataframe().query("selected").drop(columns=["selected", *STAMPS]).reset_index()
    )
    rows = result.cpsi.table()
    pd.testing.assert_frame_equal(rows, expected, check_like=True, check_dtype=False)
    assert list(result.cpsi.table(alpha=0.01)["p_value"]) == [
        p for p in rows["p_value"] if p < 0.01
    ]


def test_tables_of_parts_of_a_result(result):
    rows = result.cpsi.table()
    assert len(result.isel(replicate=0, changepoint=0).cpsi.table()) == len(
        rows.query("replicate == changepoint == 0")
    )
    patient = rows["patient"][0]
    assert len(result.sel(patient=patient).cpsi.table()) == (rows["patient"] == patient).sum()
    assert (
        len(result.where(result["p_value"] < 0.01).cpsi.table()) == (rows["p_value"] < 0.01).sum()
    )


def holm(p_values):
    scaled = [(p, p * sum(other >= p for other in p_values)) for p in p_values]
    return [min(1, max(value for other, value in scaled if other <= p)) for p in p_values]


@pytest.mark.parametrize(
    ("method", "formula"),
    [
        ("bonferroni", lambda p: np.minimum(p * len(p), 1)),
        ("holm", holm),
        ("bh", false_discovery_control),
    ],
)
def test_adjustment_is_over_the_pairs_of_each_problem(result, method, formula):
    adjusted = result.cpsi.adjust(method)
    assert "p_adjusted" not in result
    xr.testing.assert_equal(adjusted["p_adjusted"].notnull(), result["selected"])
    for _, rows in adjusted.cpsi.table().groupby("replicate"):
        np.testing.assert_allclose(rows["p_adjusted"], formula(rows["p_value"].to_numpy()))
    assert len(adjusted.cpsi.table(0.05)) == (adjusted["p_adjusted"] < 0.05).sum()
    assert result.isel(changepoint=[]).cpsi.adjust(method).cpsi.table(0.05).empty
