"""A result keeps what its analysis learnt of the data, and no method looks for it again."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpsi
from tests.helpers import combine_defaults
from xcpsi._engine.noise import inspecting
from xcpsi._labelled import analysis
from xcpsi._labelled.preparation import cleaning, prepare
from xcpsi._labelled.reading import parts
from xcpsi._labelled.reading.ties import tie
from xcpsi._labelled.replay import prepared_again
from xcpsi._labelled.results import overflow
from xcpsi._labelled.results.hashing import hashes

pytestmark = [
    pytest.mark.filterwarnings("ignore::FutureWarning"),  # xarray announces its new defaults
    pytest.mark.filterwarnings("ignore::UserWarning"),  # of the spikes, and of zarr's text types
]
POINTS = np.arange(600)


def untidy(seed=0, chrom=POINTS // 200):
    """Every group has a change in "a" and "d", and every series has spikes of its own."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(4, 600))
    values[1, 420:] *= 5
    values[[0, 3]] += 5 * (pd.Series(chrom).groupby(chrom).cumcount().to_numpy() >= 100)
    spikes = np.zeros(values.shape, bool)
    spikes[np.arange(4)[:, None], rng.integers(5, 90, (4, 3)) + np.arange(3) * 200] = True
    coords = {"sample": list("abcd"), "chrom": ("probe", chrom), "position": ("probe", POINTS + 1)}
    data = xr.DataArray(np.where(spikes, -9999, values), coords, ("sample", "probe"))
    return data, data.copy(data=spikes)


DATA, SPIKES = untidy()


@pytest.fixture(scope="module", params=["grid", "pairs"])
def result(request):
    return DATA.cpsi.infer("probe", by="chrom", layout=request.param)


@pytest.fixture
def no_inspection(monkeypatch):
    def refuse(*_):
        raise AssertionError("The data was inspected.")

    for module in (parts, cleaning):
        monkeypatch.setattr(module, "inspect_all", refuse)


def levels_of(result, data):
    levels = prepared_again(tie(result, data)).job.covariance.levels
    return levels.read(levels.profile[0], 0, levels.n_points)


def saved(result, path):
    (result.to_zarr if path.suffix == ".zarr" else result.to_netcdf)(path)
    return xr.load_dataset(path)


@pytest.mark.parametrize("name", ["result.nc", "result.zarr"])
def test_no_method_of_a_saved_result_inspects(result, name, tmp_path, no_inspection):
    loaded = saved(result, tmp_path / name)
    mask = loaded.cpsi.skipped(DATA)
    assert mask.values[SPIKES].all() and mask.sum() == result.attrs["n_skipped"]
    assert loaded.cpsi.segments(DATA)["n_points"].sum() == (~mask).sum()
    assert abs(loaded.cpsi.fitted(DATA)).max() < 6
    loaded.cpsi.to_seg(DATA, tmp_path / "cohort.seg")
    for draw in (loaded.cpsi.plot, loaded.cpsi.plot_frequency, loaded.cpsi.plot_noise):
        draw(DATA)
    loaded.cpsi.plot_test(DATA, 0, loaded.cpsi.table()["sample"][0])
    xr.testing.assert_identical(DATA.cpsi.infer(loaded), result)


def test_the_levels_are_those_of_the_inspection(result):
    runner = prepare.runner_for(DATA.values[None], False)
    groups = [range(start, start + 200) for start in (0, 200, 400)]
    found = inspecting.inspect_all(runner, (1, 4, 600), groups).levels
    expected = found.read(found.profile[0], 0, 600)
    assert expected[1, -1] > 3 * expected[1, 0]
    np.testing.assert_array_equal(levels_of(result, DATA), expected)
    np.testing.assert_array_equal(levels_of(result, DATA[[1, 3, 0, 2]]), expected[[1, 3, 0, 2]])


def test_fitted_and_skipped_read_nothing_until_they_are_computed(result):
    reads, lazy = [], DATA.chunk(probe=150)
    counted = lazy.data.map_blocks(lambda block: reads.append(1) or block, meta=lazy.data._meta)
    lazy = lazy.copy(data=counted)
    fitted, mask = result.cpsi.fitted(lazy), result.cpsi.skipped(lazy).compute()
    assert not reads and mask.values[SPIKES].all()
    xr.testing.assert_allclose(fitted.compute(), result.cpsi.fitted(DATA))


def test_the_record_stays_out_of_sight(result):
    assert "xcpsi" not in repr(result["effect"].coords) and "record_" not in repr(result)
    assert len(result.to_dataframe()) == result["selected"].size
    assert not result.cpsi.table().filter(like="xcpsi").shape[1]
    given = DATA.cpsi.detect("probe", window=10, noise=xcpsi.Noise())
    assert "record" not in given.attrs and not any("record" in name for name in given)


@pytest.mark.parametrize("chosen", [["c", "b"], "c"], ids=str)
def test_a_selection_of_series_keeps_their_points(chosen):
    grid = DATA.cpsi.detect("probe", by="chrom")
    expected = grid.cpsi.skipped(DATA).sel(sample=chosen)
    masked = grid.where(grid["selected"]).sel(sample=chosen)
    xr.testing.assert_identical(masked.cpsi.skipped(DATA.sel(sample=chosen)), expected)


def test_problems_and_components_may_each_come_in_another_order():
    data = xr.concat([DATA, untidy(1)[0]], pd.Index([7, 3], name="run"))
    grid = data.cpsi.detect("probe", by="chrom", component_dim="sample")
    mask, order = grid.cpsi.skipped(data), {"run": [3, 7], "sample": list("bdac")}
    assert mask.values[0][SPIKES].all() and mask.values[1][untidy(1)[1]].all()
    xr.testing.assert_identical(grid.cpsi.skipped(data.sel(order).T), mask.sel(order).T)


@pytest.mark.parametrize("new_defaults", [False, True])
@pytest.mark.parametrize(
    ("chrom", "sets"),
    [(POINTS // 200, [[1], [0, 2]]), (POINTS % 3, [[0, 1, 2]])],
    ids=["in turn", "interleaved"],
)
def test_each_part_of_a_join_keeps_its_own_points(chrom, sets, new_defaults, tmp_path, monkeypatch):
    data, _ = untidy(chrom=chrom)
    blocks = [(rows, np.isin(chrom, own)) for rows in ([3, 1], [0, 2]) for own in sets]
    results, expected = [], np.zeros(data.shape, bool)
    for rows, points in blocks:
        results.append(data[rows, points].cpsi.infer("probe", by="chrom", layout="pairs"))
        expected[np.ix_(rows, points)] = results[-1].cpsi.skipped(data[rows, points])
    with combine_defaults(new_defaults):
        joined = saved(xr.concat(results, "pair"), tmp_path / "joined.nc")
    monkeypatch.setattr(parts, "inspect_all", None)
    assert expected.sum() >= 12
    np.testing.assert_array_equal(joined.cpsi.skipped(data), expected)
    np.testing.assert_array_equal(
        joined.cpsi.skipped(data[blocks[1]]), expected[np.ix_(*blocks[1])]
    )


def test_parts_may_be_appended_to_a_zarr_store(tmp_path):
    for number, (_, part) in enumerate(DATA.groupby("chrom")):
        pairs = part.cpsi.detect("probe", by="chrom", layout="pairs")
        pairs.to_zarr(tmp_path / "all.zarr", append_dim="pair" if number else None)
    assert xr.open_zarr(tmp_path / "all.zarr").cpsi.skipped(DATA).values[SPIKES].all()


def test_a_part_may_come_with_its_groups_in_another_order():
    own = DATA[:, 200:]
    first = own.cpsi.infer("probe", by="chrom", layout="pairs")
    other = DATA[:, :200].cpsi.infer("probe", by="chrom", layout="pairs")
    turned = levels_of(xr.concat([first, other], "pair"), own.roll(probe=200, roll_coords=True))
    np.testing.assert_array_equal(turned, np.roll(levels_of(first, own), 200, axis=1))


def test_analyses_of_the_same_labels_are_told_apart():
    settings = {"by": "chrom", "noise": xcpsi.Noise(), "outliers": "skip", "window": 20}
    arrays = [DATA, untidy(1)[0], DATA]
    results = [each.cpsi.detect("probe", n_changepoints=1, **settings) for each in arrays]
    joined = xr.concat(results, "run", coords="all", compat="equals")
    for run, (each, data) in enumerate(zip(results, arrays, strict=True)):
        mask = joined.isel(run=run).cpsi.skipped(data)
        xr.testing.assert_identical(mask, each.cpsi.skipped(data))


def test_the_data_stands_in_for_a_lost_record_only_if_it_gives_the_same(result):
    expected = result.cpsi.skipped(DATA).values
    bare = result[["selected", "score", "p_value"]]
    np.testing.assert_array_equal(bare.cpsi.skipped(DATA), expected)
    with pytest.raises(ValueError, match="no longer tells what its analysis left out"):
        bare.cpsi.skipped(DATA.where(POINTS != 150, -9999))


@pytest.mark.parametrize("labels", ["wxyz", "dbca", "bacd"])
def test_relabelled_series_keep_their_own_points(labels):
    grid = DATA.cpsi.detect("probe", by="chrom")
    renamed, data = (each.assign_coords(sample=list(labels)) for each in (grid, DATA))
    np.testing.assert_array_equal(renamed.cpsi.skipped(data), grid.cpsi.skipped(DATA))


def test_further_arrays_come_back_for_each_part(monkeypatch, tmp_path):
    def with_more(layout, *others):
        prepared = prepare.prepare(layout, *others)
        prepared.record.update(seen=layout.values().astype("f4"), notes={"periods": [7, 365.25]})
        return prepared

    monkeypatch.setattr(analysis, "prepare", with_more)
    settings = {"by": "chrom", "layout": "pairs", "window": 20, "noise": xcpsi.Noise()}
    pieces = [DATA[::-1, np.r_[400:600, :200]], DATA[:, 200:400]]
    joined = xr.concat([piece.cpsi.detect("probe", **settings) for piece in pieces], "pair")
    tied = tie(saved(joined, tmp_path / "joined.zarr"), DATA)
    assert sorted(part.groups.tolist() for part in tied.parts) == [[1], [2, 0]]
    for part in tied.parts:
        assert part.arrays["notes"] == {"periods": [7, 365.25]}
        there = DATA.values[part.series][..., part.points].astype("f4")
        np.testing.assert_array_equal(part.arrays["seen"], there, strict=True)


def test_a_very_long_record_moves_to_a_coordinate(monkeypatch, tmp_path):
    monkeypatch.setitem(overflow._LONGEST_TEXTS, "content", 100)
    loaded = saved(DATA.cpsi.detect("probe", by="chrom"), tmp_path / "result.nc")
    assert len(loaded.dims) == 3 and loaded.cpsi.skipped(DATA).values[SPIKES].all()


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["", "a", "ç"], [0x186DA64456263A46, 0xC1999A454057BFD0, 0xF8A83EDA75054E69]),
        (["a label of several words", "12345678"], [0x8D1BEC0797AAF0AA, 0x680963B7658EB422]),
        ([-0.0, 1.5, -np.nan], [0, 0xE72B41D4576E3468, 0x469BF2DCC1AA179B]),
        ([np.datetime64("2024-01-01", "ns")], [0x869E06869EF5F56C]),
    ],
    ids=["short text", "long text", "numbers", "times"],
)
def test_hashes_are_those_that_format_2_took_from_pandas(labels, expected):
    assert hashes(np.array(labels)).tolist() == expected
