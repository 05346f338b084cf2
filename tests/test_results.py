"""The two layouts, joins, files, and the check that an array is the result's own."""

import datetime
import zoneinfo

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.linalg import toeplitz

import xcpsi
from tests.helpers import combine_defaults
from tests.test_inputs import LABELS
from xcpsi._labelled.reading.ties import tie

SIGNAL = xcpsi.simulate(6, 80, n_chromosomes=3, effect=3, fraction=0.5, missing=0.03)["signal"]
GIVEN = {"by": "chromosome", "noise": xcpsi.Noise()}
DETECTORS = pytest.mark.parametrize("window", [None, 8])
LAYOUTS = pytest.mark.parametrize("layout", ["grid", "pairs"])
DEFAULTS = pytest.mark.parametrize("announced", [False, True])


def round_trips(result, folder):
    result.to_netcdf(folder / "result.nc")
    result.to_zarr(folder / "result.zarr", consolidated=False, mode="w")
    yield xr.load_dataset(folder / "result.nc")
    yield xr.open_zarr(folder / "result.zarr", consolidated=False)


def assert_tabulates_the_same_from_files(result, folder):
    for saved in round_trips(result, folder):
        pd.testing.assert_frame_equal(saved.cpsi.table(), result.cpsi.table())


@DETECTORS
@pytest.mark.parametrize(
    ("data", "component_dim"),
    [
        (SIGNAL, None),
        (SIGNAL.chunk(probe=100), ()),
        (SIGNAL[0], None),
        (SIGNAL.drop_vars("patient").assign_coords(clock=SIGNAL.fillna(0).variable), None),
        (xr.concat([SIGNAL, -SIGNAL[::-1].drop_vars("patient")], "run").T, "patient"),
    ],
    ids=["cohort", "chunked, alone", "one series", "unlabelled", "problems"],
)
def test_the_list_of_pairs_holds_what_the_grid_does(data, component_dim, window):
    settings = GIVEN | {"window": window, "component_dim": component_dim}
    grid = data.cpsi.infer("probe", **settings)
    pairs = data.cpsi.infer("probe", layout="pairs", **settings)
    assert dict(pairs.sizes) == {"pair": int(grid["selected"].sum())} != {"pair": 0}
    pd.testing.assert_frame_equal(
        pairs.cpsi.adjust("holm").cpsi.table(), grid.cpsi.adjust("holm").cpsi.table()
    )
    for layout, expected in (("grid", grid), ("pairs", pairs)):
        detection = data.cpsi.detect("probe", layout=layout, **settings)
        xr.testing.assert_identical(data.cpsi.infer(detection), expected)
        xr.testing.assert_identical(data.cpsi.infer(detection, layout="pairs"), pairs)


@pytest.mark.parametrize("tolerance", [0, 2])
def test_the_stretches_give_the_effect(tolerance):
    data = SIGNAL.assign_coords(chromosome=("probe", np.arange(240) // 20 % 2)).drop_vars(
        "position"
    )
    rows = data.cpsi.infer("probe", window=8, tolerance=tolerance, **GIVEN).cpsi.table()
    assert len(rows)
    for row in rows.itertuples():
        series = data.sel(patient=row.patient).where(data["chromosome"] == row.chromosome)
        after = series[row.after_start : row.after_stop].mean()
        assert after - series[row.before_start : row.before_stop].mean() == pytest.approx(
            row.effect
        )


@LAYOUTS
def test_the_interval_of_the_location_is_shown_in_the_datas_coordinates(layout):
    rows = SIGNAL.cpsi.infer("probe", layout=layout, **GIVEN).cpsi.table()
    assert (rows["location_low"] < rows["location_high"]).any()
    for end in ("low", "high"):
        expected = SIGNAL["position"].values[rows[f"location_{end}"]]
        np.testing.assert_array_equal(rows[f"position_{end}"], expected)


def test_a_grid_that_is_too_large_is_refused(monkeypatch):
    monkeypatch.setattr("xcpsi._labelled.results.building.require_room", refuse_over_5000_bytes)
    with pytest.raises(MemoryError, match=r'x 6 components.*layout="pairs"'):
        SIGNAL.cpsi.infer("probe", **GIVEN)
    assert SIGNAL.cpsi.infer("probe", layout="pairs", **GIVEN).sizes["pair"]


def refuse_over_5000_bytes(n_doubles, what, way_out):
    if 8 * n_doubles > 5000:
        raise MemoryError(f"{what} {way_out}")


def test_a_grid_of_a_fixed_size_is_refused_before_any_work():
    data = xr.DataArray(np.broadcast_to(0.0, (10**5, 10**5)), dims=("row", "point"))
    with pytest.raises(MemoryError, match=r'GiB.*layout="pairs"'):
        data.cpsi.infer("point", window=5, n_changepoints=2000, noise=xcpsi.Noise())


def join(parts, announced):
    with combine_defaults(announced):
        return xr.concat(parts, "pair")


@DEFAULTS
@DETECTORS
def test_chromosomes_that_were_run_apart_join(window, announced):
    settings = GIVEN | {"window": window, "layout": "pairs", "penalty": 6}
    parts = [part for _, part in SIGNAL.groupby("chromosome")]
    joined = join([part.cpsi.infer("probe", **settings) for part in parts], announced)
    whole = SIGNAL.cpsi.infer("probe", **settings)
    columns = ["chromosome", "position", "patient", "p_value", "p_adjusted"]
    pd.testing.assert_frame_equal(
        *(each.cpsi.adjust("bh").cpsi.table()[columns] for each in (joined, whole))
    )
    assert joined.cpsi.noise == xcpsi.Noise()
    pd.testing.assert_frame_equal(tie(joined, SIGNAL).pairs, tie(whole, SIGNAL).pairs)
    assert len(tie(joined, parts[1]).pairs) == (whole["chromosome"] == 2).sum()
    with pytest.raises(ValueError, match="neither the data of one of them nor that of all"):
        tie(joined, SIGNAL[:, :160])


@DEFAULTS
def test_a_join_never_speaks_for_all_with_the_first_ones_settings(announced):
    first, second = SIGNAL[:3].assign_coords(site="A"), SIGNAL[3:].assign_coords(site="B")
    settings = {"by": "chromosome", "layout": "pairs"}
    parts = [
        first.cpsi.infer("probe", noise=xcpsi.Noise(), **settings),
        second.cpsi.infer("probe", noise=xcpsi.Noise(1.1), window=8, confidence=0.5, **settings),
    ]
    joined = join(parts, announced)
    rows = joined.cpsi.table()
    assert list(rows["site"]) == ["A"] * parts[0].sizes["pair"] + ["B"] * parts[1].sizes["pair"]
    for result in (joined, joined.isel(pair=[-1])):
        with pytest.raises(ValueError, match="does not record the noise model"):
            _ = result.cpsi.noise
        with pytest.raises(ValueError, match="does not record the settings"):
            result.cpsi.plot_noise(second)
        assert "%" not in result.cpsi.plot_effects().axes.get_xlabel()
    assert joined.isel(pair=[0]).cpsi.noise == xcpsi.Noise()
    pd.testing.assert_frame_equal(joined.cpsi.segments(second), parts[1].cpsi.segments(second))


@LAYOUTS
def test_a_join_of_arrays_with_the_same_labels_is_not_drawn_on_one(layout):
    arrays = (SIGNAL, SIGNAL.roll(probe=11))
    parts = [data.cpsi.infer("probe", window=8, layout=layout, **GIVEN) for data in arrays]
    with pytest.raises(ValueError, match="more pairs than the analysis of one array"):
        xr.concat(parts, parts[0]["location"].dims[0]).cpsi.segments(SIGNAL)


def test_a_join_with_untested_or_unadjusted_pairs_is_not_judged():
    settings = GIVEN | {"layout": "pairs", "window": 8}
    tested, other = (part.cpsi.infer("probe", **settings) for part in (SIGNAL[:3], SIGNAL[3:]))
    mixed = xr.concat([tested, SIGNAL[3:].cpsi.detect("probe", **settings)], "pair")
    for result in (mixed, mixed.fillna(0)):
        with pytest.raises(ValueError, match="only detected"):
            result.cpsi.table(alpha=0.05)
    with pytest.raises(ValueError, match="Call `adjust` again"):
        xr.concat([tested.cpsi.adjust("bh"), other], "pair").cpsi.table(alpha=0.05)


def test_joined_grids_that_kept_the_first_ones_locations_are_refused():
    settings = {"window": 8, "n_changepoints": 1, **GIVEN}
    parts = [part.cpsi.infer("probe", **settings) for part in (SIGNAL[:3], SIGNAL[3:])]
    stale = xr.concat(parts, "patient", data_vars="minimal", coords="minimal", compat="override")
    with pytest.raises(ValueError, match='layout="pairs"'):
        stale.cpsi.table()
    sound = xr.concat(parts, "patient", data_vars="all", coords="different", compat="equals")
    expected = pd.concat([part.cpsi.table() for part in parts]).sort_values("effect")
    np.testing.assert_array_equal(sound.cpsi.table().sort_values("effect"), expected)
    assert len(tie(sound, SIGNAL).pairs) == len(expected)


@LAYOUTS
def test_labels_may_be_edited_but_not_the_numbers_that_place_a_pair(layout):
    result = SIGNAL.cpsi.infer("probe", window=8, layout=layout, **GIVEN)
    rows = result.cpsi.table()
    edited = result.assign_coords(
        position=result["position"] / 1e6, patient="x" + result["patient"]
    )
    edited = edited.cpsi.table()
    assert list(edited["position"]) == list(rows["position"] / 1e6)
    assert list(edited["patient"]) == list("x" + rows["patient"])
    along = result["location"].dims[0]
    for broken in (result * 2, result.mean(along), result.roll({along: 3})):
        with pytest.raises(ValueError, match=r"result"):
            broken.cpsi.table()


@LAYOUTS
@pytest.mark.parametrize(
    ("other", "message"),
    [
        (SIGNAL.assign_coords(position=SIGNAL["position"] + 1), "other 'position' labels"),
        (SIGNAL[:, 1:], "240 points"),
        (SIGNAL.assign_coords(patient=list("abcdef")), "patient"),
        (SIGNAL[:4], "patient"),
        (SIGNAL.assign_coords(batch=2), "other 'batch' labels"),
        (xr.DataArray(SIGNAL.values, dims=SIGNAL.dims), "coordinate"),
        (SIGNAL.expand_dims(run=2), "dimensions"),
    ],
)
def test_other_data_is_refused(other, message, layout):
    result = SIGNAL.assign_coords(batch=1).cpsi.detect("probe", window=8, layout=layout, **GIVEN)
    other = other if "batch" in other.coords else other.assign_coords(batch=1)
    with pytest.raises(ValueError, match=f"comes from other data.*{message}"):
        result.cpsi.plot(other)


@LAYOUTS
def test_the_data_is_known_in_any_order_and_under_the_results_names(layout):
    result = SIGNAL.cpsi.infer("probe", window=8, layout=layout, **GIVEN)
    names = {"patient": "sample", "chromosome": "contig"}
    data = SIGNAL[::-1].T.rename(names).assign_coords(extra=("probe", np.arange(240)))
    series = tie(result.rename(names), data).pairs["series"]
    assert list(data["sample"].values[series]) == list(result.cpsi.table()["patient"])


@LAYOUTS
def test_segments_warn_of_a_result_that_was_cut(layout):
    result = SIGNAL.cpsi.infer("probe", window=8, layout=layout, **GIVEN)
    with pytest.warns(UserWarning, match="lost some of its changes"):
        result.isel({result["location"].dims[0]: [0]}).cpsi.segments(SIGNAL)


def test_series_without_labels_keep_their_identity():
    data = SIGNAL.drop_vars("patient")
    result = data.cpsi.infer("probe", window=8, **GIVEN)
    pairs, reordered = (
        tie(each, data).pairs.sort_values("effect")
        for each in (result, result.isel(patient=np.s_[::-1]))
    )
    assert list(reordered["series"]) == list(pairs["series"])
    renamed = result.rename(patient="row").cpsi.adjust("holm")
    np.testing.assert_array_equal(renamed["p_adjusted"], result.cpsi.adjust("holm")["p_adjusted"])


@LAYOUTS
def test_a_large_noise_model_moves_into_a_variable(layout, tmp_path):
    scales = np.exp(np.random.default_rng(0).normal(0, 0.1, 240))
    sigma = toeplitz(0.3 ** np.arange(240)) * np.outer(scales, scales)
    noise = xcpsi.Noise.from_covariance(np.eye(6), sigma)
    settings = {"by": "chromosome", "window": 8, "layout": layout}
    result = SIGNAL.cpsi.detect("probe", noise=noise, **settings)
    assert sum(len(str(value)) for value in result.attrs.values()) < 1000
    assert len(result._repr_html_()) < 60_000
    for saved in round_trips(result, tmp_path):
        assert saved.where(saved["score"] > 0).fillna(0).cpsi.noise == noise
    with pytest.raises(ValueError, match="has been dropped or changed"):
        _ = result.drop_vars([name for name in result.coords if "noise" in name]).cpsi.noise
    if layout == "pairs":
        other = xcpsi.Noise.from_covariance(np.eye(6), sigma * 1.1)
        parts = [result, SIGNAL.cpsi.detect("probe", noise=other, **settings)]
        for announced in (False, True):
            assert len(join(parts, announced).cpsi.table()) == sum(p.sizes["pair"] for p in parts)


def test_the_penalties_of_many_problems_move_into_a_variable():
    rng = np.random.default_rng(0)
    data = xr.DataArray(rng.normal(size=(2000, 12)), dims=("cell", "time"))
    settings = {"window": 3, "noise": xcpsi.Noise(), "component_dim": ()}
    detection = data.cpsi.detect("time", penalty=rng.uniform(8, 9, 2000), **settings)
    assert len(detection.attrs["penalty"]) < 100
    assert data.cpsi.infer(detection)["p_value"].count() == detection["selected"].sum() > 0


@LAYOUTS
@pytest.mark.filterwarnings("ignore:coordinate .* has a space")
@pytest.mark.parametrize(
    "name", ["Date/Time", "#chrom", "time stamp", " a\\b ", "..", "pair", "é" * 200]
)
def test_any_name_saves_and_tabulates(name, layout, tmp_path):
    for renamed in ("position", "chromosome", "patient"):
        data = SIGNAL.rename({renamed: name})
        by = name if renamed == "chromosome" else "chromosome"
        result = data.cpsi.infer("probe", by=by, noise=xcpsi.Noise(), layout=layout)
        assert name in result.cpsi.table() or (name, layout) == ("pair", "pairs")
        result.to_netcdf(tmp_path / "result.nc")
        saved = xr.load_dataset(tmp_path / "result.nc")
        pd.testing.assert_frame_equal(saved.cpsi.segments(data), result.cpsi.segments(data))
    assert_tabulates_the_same_from_files(result, tmp_path)


@LAYOUTS
@pytest.mark.parametrize("penalty", [None, 1e6], ids=["some", "empty"])
@pytest.mark.parametrize("kind", ["zoned", "timedelta", "cftime", "string", "nullable"])
def test_every_label_type_tabulates_the_same_from_files(kind, penalty, layout, tmp_path):
    labels = {"row": LABELS[kind](6), "point": LABELS[kind](80)}
    data = xr.DataArray(SIGNAL.values[:, :80], labels, ("row", "point"))
    result = data.cpsi.infer("point", noise=xcpsi.Noise(), penalty=penalty, layout=layout)
    assert result.cpsi.table().empty == bool(penalty)
    assert_tabulates_the_same_from_files(result, tmp_path)


ZONES = [
    "Europe/Berlin",
    "dateutil/Europe/Berlin",
    zoneinfo.ZoneInfo("Asia/Kolkata"),
    dateutil.tz.tzutc(),
    dateutil.tz.tzoffset(None, -12600),
    dateutil.tz.tzlocal(),
    datetime.timezone(datetime.timedelta(hours=2), "CEST"),
    None,
]


@pytest.mark.parametrize("own", [{}, {"timezone": "local"}, {"timezone": "America/New_York"}])
@pytest.mark.parametrize("zone", ZONES, ids=str)
def test_tables_show_the_datas_own_clock(zone, own, tmp_path):
    try:  # across a change of clocks
        times = pd.date_range("2024-03-20", periods=40, freq="D", tz=zone)
    except AttributeError:
        pytest.skip("This pandas cannot make times in a zone of this dateutil.")
    data = xr.DataArray(np.repeat([0.0, 5.0], 20), {"time": times})
    data["time"].attrs.update(own)
    result = data.cpsi.infer("time", window=5, noise=xcpsi.Noise())
    result.to_netcdf(tmp_path / "result.nc")
    for each in (result, xr.load_dataset(tmp_path / "result.nc")):
        assert each.cpsi.table()["time"][0].isoformat() == times[20].isoformat()
        assert own.items() <= each["time"].attrs.items()
