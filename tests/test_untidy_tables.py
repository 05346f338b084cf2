"""Tables as people and spreadsheets save them are read rightly, or the remedy is named."""

import ast
import io
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpsi

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 24
RNG = np.random.default_rng(0)
VALUES = {"a": RNG.normal(size=N).round(3), "b": RNG.poisson(20, N)}
PLACES = {
    "genome": {"chrom": np.repeat(["1", "2", "X"], 8), "pos": np.tile(np.arange(8) * 50, 3)},
    "dates": {"day": pd.date_range("2024-01-01", periods=N).strftime("%Y-%m-%d")},
    "years": {"year": np.arange(1990, 1990 + N)},
    "labels": {"week": [f"w{week}" for week in range(N)]},
}


def line(places, first, *cells):
    return ",".join([first, *[""] * (len(places) - 1), *cells])


def total(places, label):
    return line(places, label, *(f"{values.sum():.3f}" for values in VALUES.values()))


# From the lines of a clean file to those of an untidy one, and the cause that is to be named.
FAULTS = {
    "title": (lambda p, rows: [line(p, "Results", "", ""), *rows], "title"),
    "bare title": (lambda p, rows: ["Results", *rows], "title"),
    "titles and a gap": (lambda p, rows: [line(p, "Run 7", "", ""), "by Kim", "", *rows], "title"),
    "header of groups": (lambda p, rows: [line(p, "", "tumour", "normal"), *rows], "header row"),
    "units": (lambda p, rows: [rows[0], line(p, "unit", "V", "W"), *rows[1:]], "units row"),
    "some units": (lambda p, rows: [rows[0], line(p, "", "", "[1/s]"), *rows[1:]], "units row"),
    "doses": (lambda p, rows: [rows[0], line(p, "", "10", "20"), *rows[1:]], "second header"),
    "two more headers": (
        lambda p, rows: [rows[0], line(p, "", "left", "right"), line(p, "", "V", "A"), *rows[1:]],
        "second header",
    ),
    "joined files": (lambda p, rows: [*rows[:9], rows[0], *rows[9:]], "repeats the header"),
    "total": (lambda p, rows: [*rows, total(p, "Total")], "totals row"),
    "unlabelled total": (lambda p, rows: [*rows, total(p, "")], "totals row"),
    "statistics": (lambda p, rows: [*rows, total(p, "Mean"), total(p, "SD")], "totals row"),
    "total and note": (
        lambda p, rows: [*rows, line(p, "", "", ""), total(p, "Summe"), "Source: lab"],
        "totals row",
    ),
    "total on top": (lambda p, rows: [rows[0], total(p, "Grand Total"), *rows[1:]], "totals row"),
    "subtotals": (
        lambda p, rows: [*rows[:9], total(p, "1 Total"), *rows[9:], total(p, "2 Total")],
        "totals row",
    ),
    "note": (lambda p, rows: [*rows, "* measured by hand"], "note"),
    "semicolons": (lambda p, rows: [row.replace(",", ";") for row in rows], "separator"),
}


def read(lines, location, **options):
    table = pd.read_csv(io.StringIO("\n".join(lines)), engine="python", **options)
    return xcpsi.from_dataframe(table, location)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("kind", PLACES)
def test_the_cause_is_named_and_the_advice_mends_it(kind, fault):
    location, (spoil, cause) = list(PLACES[kind]), FAULTS[fault]
    clean = pd.DataFrame(PLACES[kind] | VALUES).to_csv(index=False).splitlines()
    untidy = spoil(location, clean)
    with pytest.raises(ValueError, match=cause) as caught:
        read(untidy, location)
    name, value = re.search(r"file with (\w+)=(\[.*?\]|\d+|'.')", str(caught.value)).groups()
    mended = read(untidy, location, **{name: ast.literal_eval(value)})
    xr.testing.assert_identical(mended, read(clean, location))


def years(**columns):
    return pd.DataFrame(PLACES["years"] | VALUES | columns)


def test_totals_that_pandas_added():
    table = years()
    with pytest.warns(UserWarning, match="position 24 holds the sums.*skipfooter=1"):
        xcpsi.from_dataframe(pd.concat([table, table.sum().to_frame().T]), "year")
    with pytest.warns(UserWarning, match="position 24 holds the means"):
        xcpsi.from_dataframe(pd.concat([table, table.mean().to_frame().T]), "year")
    table = table.astype(float)
    table.loc["mean"] = table.mean()
    with pytest.raises(ValueError, match="totals row"):
        xcpsi.from_dataframe(table, "year")
    margins = years(s="s").pivot_table("a", "year", "s", margins=True)
    with pytest.raises(ValueError, match="totals row"):
        xcpsi.from_dataframe(margins, "year")


def test_a_file_without_a_header():
    with pytest.raises(ValueError, match="header=None"):
        read(years().to_csv(index=False, header=False).splitlines(), "year")


def test_a_header_that_was_read_as_data():
    lines = years().to_csv(index=False).splitlines()
    for location, options in ((0, {"header": None}), ("year", {"names": ["year", "a", "b"]})):
        with pytest.raises(ValueError, match="header=0"):
            read(lines, location, **options)


def test_any_row_labels_and_label_columns_are_kept():
    table = years(arm="p", tags=[["x"]] * N).set_index(pd.date_range("2024", periods=N, tz="UTC"))
    assert xcpsi.from_dataframe(table, ["arm", "year"]).indexes["index"].equals(table.index)


def test_a_header_of_two_rows_is_joined():
    array = read([",left,left", "t,x,y", "1,2,3"], "t", header=[0, 1])
    assert array["component"].values.tolist() == ["left x", "left y"]


def test_a_separator_at_the_end_of_the_data_lines():
    header, *rows = years().to_csv(index=False).splitlines()
    with pytest.warns(UserWarning, match="index_col=False"):
        read([header, *(row + "," for row in rows)], "year")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Total": VALUES["a"] + VALUES["b"]}, "'Total' sums up"),
        ({"Unnamed: 0": np.arange(N) ** 2}, "index_col=0"),
        ({"End": np.arange(N) * 50}, "name of a location"),
        ({"c": np.where(np.arange(N) == 3, -999, VALUES["a"])}, r"na_values=\[-999\]"),
        ({"c": np.tile([987, 1.012, 1.25], 8)}, "thousands='.'"),
        ({"c": np.tile([1.012, 1.25], 12), "d": "0,5"}, "thousands='.'"),
        ({"year": [float(f"3.{i}") for i in range(N)]}, "look like versions"),
        ({"year": [f"{(50 + i) % 60}:00" for i in range(N)]}, "stopwatch that was reset"),
        (
            {"year": [float(f"{i % 12 + 1}.{2020 + i // 12}") for i in range(N)]},
            "looks like a date",
        ),
        ({"year": [f"{(20 + i // 2) % 24}:{i % 2 * 3}0" for i in range(N)]}, "past midnight"),
        ({"year": np.tile(np.arange(12), 2)}, "50% of the rows repeat"),
        (
            {
                "year": pd.date_range(
                    "2024-10-27 01:00", periods=N, freq="10min", tz="Europe/Berlin"
                ).tz_localize(None)
            },
            "summer time",
        ),
    ],
)
def test_doubtful_columns_are_remarked_on(columns, message):
    with pytest.warns(UserWarning, match=message):
        xcpsi.from_dataframe(years(**columns), "year")


def test_months_are_in_the_order_of_the_calendar():
    days = pd.date_range("2020", periods=N, freq="MS")
    for style in ("%b", "%B"):
        table = pd.DataFrame({"year": days.year, "month": days.strftime(style), "a": VALUES["a"]})
        array = xcpsi.from_dataframe(table[::-1], ["year", "month"])
        np.testing.assert_array_equal(array[0], VALUES["a"])


def test_labels_that_only_resemble_totals_are_data():
    table = years(gene=["SUM"] * (N - 1) + ["MAX"], region=np.repeat(["north", "total"], 12))
    assert xcpsi.from_dataframe(table, ["region", "year"]).shape == (2, N)
    table.loc[[0, N - 1], ["a", "b"]] = np.nan
    assert xcpsi.from_dataframe(table, "year").shape == (2, N)


@pytest.mark.parametrize(
    ("name", "location"),
    [
        ("lymphoma.tsv", ["Chrom", "Median.bp"]),
        ("colorectal_nakao.tsv", ["Chrom", "kb"]),
        ("snijders_coriell.tsv", ["Chromosome", "PosBase"]),
        ("bladder.tsv", "probe"),
        ("acnr_illumina.tsv", ["region", "probe"]),
        ("tcpd.tsv", ["series", "t"]),
        ("skab_valve1_0.csv", "datetime"),
        ("skab_valve2_0.csv", "datetime"),
        ("run_log.csv", "Time"),
    ],
)
def test_real_tables_raise_no_alarm(shared, name, location):
    separator = "\t" if name.endswith("tsv") else ";" if "skab" in name else ","
    table = pd.read_csv(shared / "data" / name, sep=separator)
    table = table.drop(columns="PosOrder", errors="ignore")
    for rows in (table, table.sample(frac=1, random_state=0)):
        assert xcpsi.from_dataframe(rows, location).shape[1] == len(table)
