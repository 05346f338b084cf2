"""Rows are sorted where their labels have a sure order, and else stay as the table has them."""

import numpy as np
import pandas as pd
import pytest

import xcpsi

pytestmark = pytest.mark.filterwarnings("error")
HASHES = ["d9c2825", "1234567", "a30febc", "0e12345", "82d9d72", "4510b7e"]


def read(labels, order=np.s_[:]):
    table = pd.DataFrame({"at": labels, "ms": np.arange(len(labels)) + 0.5}).iloc[order]
    return xcpsi.from_dataframe(table, "at")


@pytest.mark.parametrize(
    "labels",
    [
        HASHES,
        ["Q3 2020", "Q4 2020", "Q1 2021", "Q2 2021"],
        ["Fri", "Sat", "Sun", "Fri", "Sat"],
        ["warm-up", "baseline", "load", "10"],
        ["chrV", "chrVIII", "chrIX", "chrX"],
        ["v1.0.0-rc1", "v1.0.0", "v1.0.0-3-gd9c2825", "v1.1.0"],
        ["1.0.0rc1", "1.0.0", "1.1.0.dev0", "1.1.0"],
        ["dose 0.25", "dose 0.5", "dose 1.0"],
        ["python3.9", "python3.10"],
        ["run-30-12-2023", "run-02-01-2024"],
    ],
    ids=lambda labels: labels[0],
)
def test_labels_without_a_sure_order_keep_the_tables(labels):
    array = read(labels)
    assert array["at"].values.tolist() == labels and (np.diff(array) == 1).all()


@pytest.mark.parametrize(
    "labels",
    [
        ["v1.0.0", "v1.9.0", "v1.10.0", "v2.0.0"],
        ["0.9.12", "1.2.3", "1.2.10", "1.10", "1.10.1"],
        ["3.8", "3.9", "3.10", "3.11"],
        ["2023.12.0", "2024.1.0", "2024.1.1", "2024.10.0"],
        ["release 1.9.0", "release 1.10.0"],
        ["nightly-2023-12-30", "nightly-2024-01-02"],
        ["day 2", "day 10"],
    ],
    ids=lambda labels: labels[0],
)
def test_versions_and_numbered_labels_are_sorted(labels):
    assert read(labels, np.s_[::-1])["at"].values.tolist() == labels


def test_dates_and_numbers_with_points_are_no_versions():
    assert read(["30.12.2023", "2.1.2024"])["at"].dtype.kind == "M"
    assert read(["2024.01.30", "2024.02.01"])["at"].dtype.kind == "M"
    assert read(["3.10", "3.90"])["at"].values.tolist() == [3.1, 3.9]


@pytest.mark.parametrize(
    ("labels", "seconds"),
    [
        (["59:58", "59:59", "1:00:00"], [3598, 3599, 3600]),
        (["1:00:00", "0:10", "59:59"], [10, 3599, 3600]),
        (["5:00", "20:00", "1:00:00"], [300, 1200, 3600]),
        (["9:59.5", "10:00.0"], [599.5, 600]),
        (["9:59:30", "10:00", "10:00:30"], [35970, 36000, 36030]),
        (["9:59", "10:00"], [35940, 36000]),
    ],
    ids=str,
)
def test_a_stopwatch_is_told_from_a_clock(labels, seconds):
    assert (read(labels)["at"].values / np.timedelta64(1, "s")).tolist() == seconds


def test_times_that_could_be_either_are_refused():
    with pytest.raises(ValueError, match=r"'10:00' beside '10:00:30'.*H:MM:SS"):
        read(["10:00:30", "10:00", "9:59:30"])


def test_each_column_is_sorted_if_it_can_be():
    table = pd.DataFrame({"phase": ["warm", "cold", "warm"], "t": [2, 1, 1], "v": [0.5, 1.5, 2.5]})
    assert xcpsi.from_dataframe(table, ["phase", "t"]).values.tolist() == [[2.5, 0.5, 1.5]]
    assert xcpsi.from_dataframe(table, ["t", "phase"]).values.tolist() == [[1.5, 2.5, 0.5]]


def long(**commits):
    rows = [(name, HASHES[each], each) for name, own in commits.items() for each in own]
    table = pd.DataFrame(rows, columns=["test", "commit", "ms"])
    return xcpsi.from_dataframe(table, "commit", names_from="test", values_from="ms")


def test_a_long_table_keeps_the_order_of_every_component():
    array = long(a=[2, 5], b=[0, 2, 3, 4, 5], c=[0, 1, 2])
    assert array["commit"].values.tolist() == HASHES
    np.testing.assert_array_equal(array.max("component"), range(6))
    with pytest.warns(UserWarning, match="in different orders"):
        assert long(a=[0, 1, 2], b=[2, 1, 0])["commit"].values.tolist() == HASHES[:3]
