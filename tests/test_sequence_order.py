"""Times and positions that are out of order are remarked on, and nothing else is."""

import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpsi

N = 120
ORDERED = np.arange(N)
SWAPPED_FILES = np.r_[0:40, 80:120, 40:80]
SHUFFLED = np.random.default_rng(0).permutation(N)
DAYS = pd.date_range("2021", periods=N)


def series(dim="point", **coords):
    values = np.random.default_rng(1).normal(size=N) + 4 * (ORDERED >= 80)
    return xr.DataArray(values, {name: (dim, labels) for name, labels in coords.items()}, dim)


def remarks(data, by=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data.cpsi.detect(data.dims[-1], window=5, n_changepoints=1, by=by, noise=xcpsi.Noise())
    return [str(each.message) for each in caught if "sortby" in str(each.message)]


@pytest.mark.parametrize("order", [ORDERED[::-1], SWAPPED_FILES, SHUFFLED])
@pytest.mark.parametrize(
    ("dim", "name", "labels"),
    [
        ("time", "time", DAYS),
        ("time", "time", DAYS.tz_localize("Europe/Berlin")),
        ("time", "time", xr.date_range("2021", periods=N, calendar="360_day", use_cftime=True)),
        ("month", "month", pd.period_range("2021", periods=N, freq="M")),
        ("lag", "lag", pd.to_timedelta(ORDERED, "s")),
        ("depth", "depth", ORDERED / 10),
        ("point", "measured", DAYS),
        ("point", "Median.bp", ORDERED // 2),
        ("point", "chromStart", ORDERED),
        ("point", "Time (s)", np.where(ORDERED % 7, ORDERED, np.nan)),
    ],
)
def test_disorder_is_named_and_the_advice_mends_it(dim, name, labels, order):
    data = series(dim, **{name: labels})[order]
    (message,) = remarks(data)
    assert f".sortby({name!r})" in message
    assert ("runs backwards" in message) == (order[0] == N - 1)
    assert not remarks(data.sortby(name))


def test_the_place_is_named_and_the_result_stays():
    data = series("time", time=DAYS)[SWAPPED_FILES]
    with pytest.warns(UserWarning, match="2021-02-10 00:00:00 follows 2021-04-30 .* at index 80"):
        result = data.cpsi.detect("time", window=5, noise=xcpsi.Noise())
    assert list(result["location"].values) == [40, 80]


def test_order_is_judged_within_each_group():
    data = series(chrom=ORDERED % 2 + 1, pos=np.where(ORDERED % 2, ORDERED, ORDERED + 500))
    assert not remarks(data, "chrom")
    (message,) = remarks(data.assign_coords(pos=data.pos * (3 - 2 * data.chrom)), "chrom")
    assert "runs backwards in chrom 2:" in message and ".sortby(['chrom', 'pos'])" in message


def test_coarse_labels_do_not_hide_disorder():
    data = series(pos=ORDERED, file=ORDERED // 40, year=np.full(N, 2021))[SWAPPED_FILES]
    assert remarks(data.assign_coords(point=ORDERED))


@pytest.mark.parametrize(
    "coords",
    [
        {"pos": np.r_[1, 0, 2:50, 52, 50, 51, 53:N]},
        {"gc": SHUFFLED / N, "length_bp": SHUFFLED, "reaction_time": SHUFFLED},
        {"point": SHUFFLED, "kilobase": ORDERED},
        {"point": [f"probe {each}" for each in SHUFFLED]},
        {"time": DAYS, "position": SHUFFLED},
        {"chrom": ORDERED // 40, "pos": ORDERED % 40},
    ],
    ids=["small steps", "unrelated", "row numbers", "names", "sorted by another", "whole genome"],
)
def test_no_false_alarm(coords):
    assert not remarks(series(**coords))


def test_the_row_labels_of_a_sorted_table_are_no_positions():
    table = pd.DataFrame({"arm": "p", "band": SHUFFLED * 5 // 6, "a": series().values})
    assert not remarks(xcpsi.from_dataframe(table, ["arm", "band"]), "arm")


@pytest.mark.parametrize(
    ("name", "chromosome", "position"),
    [
        ("lymphoma", "Chrom", "Median.bp"),
        ("colorectal_nakao", "Chrom", "kb"),
        ("snijders_coriell", "Chromosome", "PosBase"),
    ],
)
def test_real_tables_in_their_own_order(shared, name, chromosome, position):
    table = pd.read_csv(shared / "data" / f"{name}.tsv", sep="\t")
    coords = {column: ("probe", table[column].to_numpy()) for column in (chromosome, position)}
    data = xr.DataArray(table.iloc[:, -1].to_numpy(), coords, "probe")
    assert not remarks(data, chromosome) and not remarks(data)
    assert remarks(data[::-1], chromosome)


def test_lazy_labels_are_not_read_through_the_users_scheduler():
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        assert remarks(series(pos=SWAPPED_FILES).chunk(point=50))
