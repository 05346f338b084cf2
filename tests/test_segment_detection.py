"""What the call without a window finds, and what must not change that."""

import numpy as np
import pytest
import xarray as xr

import xcpsi
from benchmarks import scenes
from tests.helpers import assert_same_numbers, matrix_array

IN_DATA_UNITS = ("effect", "std_error", "ci_low", "ci_high")


def noise(seed, *shape, std=1.0):
    return np.random.default_rng(seed).normal(0, std, shape)


def significant(values, **settings):
    rows = matrix_array(np.atleast_2d(values)).cpsi.infer("point", **settings).cpsi.table(0.05)
    return sorted(zip(rows["row"], rows["location"], strict=True))


def test_a_focal_event_and_one_at_the_end_have_their_places_and_sizes():
    values = noise(0, 2, 600, std=0.15)
    values[0, 300:306] += 1.7
    values[1, 596:] += 1.5
    rows = matrix_array(values).cpsi.infer("point").cpsi.table(0.05)
    assert rows["location"].tolist() == [300, 306, 596]
    np.testing.assert_allclose(rows["effect"], [1.7, -1.7, 1.5], atol=0.25)


def test_a_strong_carrier_does_not_hide_the_others():
    values = noise(0, 4, 400, std=0.1)
    values[:, 200:] += np.log2(1 - np.array([0.9, 0.7, 0.5, 0.4]) / 2)[:, None]
    assert significant(values) == [(row, 200) for row in range(4)]


def test_neighbouring_changes_of_different_components_stay_apart():
    values = noise(1, 3, 200)
    for row, location in enumerate((100, 102, 105)):
        values[row, location:] += 8
    assert significant(values) == [(0, 100), (1, 102), (2, 105)]


@pytest.mark.parametrize("gap", [30, 900])
def test_a_change_across_a_gap_is_that_without_the_gap(gap):
    values = noise(2, 8, 400 + gap)
    values[:6, 200:] += 1
    values[:, 200 : 200 + gap] = np.nan
    data = matrix_array(values)
    settings = {"noise": xcpsi.Noise(), "penalty": 12, "max_window": 64}
    kept, dropped = (
        each.cpsi.infer("point", **settings).cpsi.table(0.05)
        for each in (data, data.dropna("point"))
    )
    assert set(kept["location"]) == {200 + gap} and set(dropped["location"]) == {200}
    assert len(kept) >= 5
    np.testing.assert_array_equal(kept["effect"], dropped["effect"])
    assert (kept["location_low"] <= 200).all()


@pytest.mark.parametrize("n_carriers", [2, 5, 20])
def test_carriers_share_a_location_also_where_some_are_missing(n_carriers):
    values = noise(3, 40, 20, 200)
    values[:, :n_carriers, 100:] += 3
    values[:, 0, 97:104] = np.nan
    data = xr.DataArray(values, dims=("run", "row", "point"))
    rows = data.cpsi.detect("point", component_dim="row", noise=xcpsi.Noise()).cpsi.table()
    near = rows[(rows["row"] < n_carriers) & ((rows["location"] - 100).abs() < 8)]
    near = near.loc[(near["location"] - 100).abs().groupby([near["run"], near["row"]]).idxmin()]
    assert len(near) >= 0.98 * 40 * n_carriers
    assert (near.groupby("run")["location"].nunique() == 1).mean() >= 0.9


def test_a_change_too_weak_alone_is_found_in_company():
    values = noise(4, 60, 120)
    values[:40, 60:] += 0.55  # three standard errors
    data, settings = matrix_array(values), {"noise": xcpsi.Noise()}
    together, alone = (
        data.cpsi.detect("point", component_dim=dims, **settings)
        .cpsi.table()
        .query("row < 40 and abs(location - 60) <= 4")
        for dims in ("row", ())
    )
    assert len(together) >= 2 * len(alone) > 0 and set(together["location"]) == {60}


def test_min_size_max_window_and_penalty_bind():
    values = noise(5, 3, 300)
    values[:, 100:104] += 6
    values[:, 200:] += 3
    data = matrix_array(values).assign_coords(half=("point", np.arange(300) // 150))
    result = data.cpsi.infer("point", by="half", min_size={0: 10, 1: 2}, max_window={0: 7, 1: 20})
    rows = result.cpsi.table()
    first = rows[rows["half"] == 0]
    assert len(first) and first.groupby("row")["location"].diff().min() >= 10
    reach = (rows["after_stop"] - rows["before_start"]).groupby(rows["half"]).max()
    assert reach.tolist() == [14, 40]
    assert data.cpsi.infer("point", penalty=1e6).sizes["changepoint"] == 0


@pytest.fixture(scope="module")
def cohort():
    options = {"rho": 0.3, "correlation": 0.4, "missing": 0.05, "fraction": 0.4, "n_chromosomes": 2}
    return xcpsi.simulate(14, 150, **options)["signal"]


@pytest.mark.parametrize("n_rows", [6, 14])
def test_order_units_and_offsets_of_the_components_change_nothing(cohort, n_rows):
    signal, rng = cohort[:n_rows], np.random.default_rng(0)
    scale = signal["patient"].copy(data=10.0 ** rng.integers(-6, 7, n_rows))
    expected = signal.cpsi.infer("probe", by="chromosome")
    moved = ((signal + 50) * scale)[rng.permutation(n_rows)].cpsi.infer("probe", by="chromosome")
    moved = moved.sel(patient=signal["patient"])
    assert expected["selected"].sum() >= n_rows
    assert_same_numbers(
        moved.assign({name: moved[name] / scale for name in IN_DATA_UNITS}), expected, 1e-5
    )


def test_tiles_and_blocks_change_nothing(monkeypatch):
    signal = xcpsi.simulate(8, 9000, n_changepoints=60, effect=1, fraction=0.6, missing=0.05)[
        "signal"
    ]
    signal[:, 2000:2300] = np.nan
    expected = signal.cpsi.infer("probe", noise=xcpsi.Noise(rho=0.1))
    monkeypatch.setattr("xcpsi._engine.segments.division._TASK_VALUES", 1)
    monkeypatch.setattr("xcpsi._core.segments.segmentation._BATCH_VALUES", 1)
    assert_same_numbers(signal.cpsi.infer("probe", noise=xcpsi.Noise(rho=0.1)), expected)


def test_problems_and_scattered_groups_are_analysed_apart():
    signal = xcpsi.simulate(5, 240, effect=3, fraction=0.6, n_replicates=3)["signal"]
    signal = signal.assign_coords(chromosome=("probe", np.arange(240) // 4 % 2))
    settings = {"noise": xcpsi.Noise(), "component_dim": "patient"}
    whole = signal.cpsi.infer("probe", by="chromosome", **settings).cpsi.table()
    for (replicate, group), rows in whole.groupby(["replicate", "chromosome"]):
        points = np.flatnonzero(signal["chromosome"] == group)
        part = signal[replicate, :, points].cpsi.infer("probe", **settings).cpsi.table()
        np.testing.assert_array_equal(rows["location"], points[part["location"]])
        np.testing.assert_array_equal(rows["after_stop"], points[part["after_stop"] - 1] + 1)
        np.testing.assert_allclose(rows["p_value"], part["p_value"], 1e-9)
    assert whole.groupby(["replicate", "chromosome"]).ngroups == 6


def test_a_saved_detection_gives_the_one_step_result(cohort, tmp_path):
    cohort.cpsi.detect("probe", by="chromosome").to_netcdf(tmp_path / "changes.nc")
    replayed = cohort.cpsi.infer(xr.load_dataset(tmp_path / "changes.nc"))
    xr.testing.assert_identical(replayed, cohort.cpsi.infer("probe", by="chromosome"))


def test_quiet_points_decide_where_the_level_is_given_for_each():
    rng = np.random.default_rng(6)
    std = np.where(np.arange(200) % 2, 30.0, 0.2)
    values = std * rng.normal(size=200) + 2 * (np.arange(200) >= 120)
    model = xcpsi.Noise(xr.DataArray(std, dims="point"))
    found = xr.DataArray(values, dims="point").cpsi.detect("point", noise=model)
    assert found["location"].values.tolist() in ([119], [120])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("shape", [(1, 2), (1, 6), (3, 7), (30, 4), (2, 12), (40, 9)])
@pytest.mark.parametrize("missing", [0, 0.5, 1])
def test_tiny_arrays_give_finite_numbers_or_none(shape, missing):
    signal = xcpsi.simulate(*shape, n_changepoints=0, missing=missing)["signal"]
    for min_size in (1, 3):
        result = signal.cpsi.infer("probe", penalty=0.1, min_size=min_size)
        assert (np.isfinite(result["log10_p_value"]) == result["selected"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["white", "correlated"])
@pytest.mark.parametrize(
    ("scene", "least"), [("private", 0.8), ("unequal", 0.95), ("weak", 0.8), ("staggered", 0.95)]
)
def test_scenes_with_the_noise_estimated(scene, least, kind):
    figures = scenes.evaluate(scene, kind, 30, np.random.default_rng(0))
    assert figures["found"] >= least
    # 0.03 a series, and three standard errors of a count in 900 series.
    assert figures["stray"] <= 0.03 + 3 * np.sqrt(0.03 / 900)


def test_a_cohorts_wave_is_not_cut_into_steps_in_the_series_that_change():
    figures = scenes.evaluate("private", "wave", 30, np.random.default_rng(0))
    assert figures["stray"] <= 0.03 + 2 * np.sqrt(0.03 / 900)
    assert figures["false"] <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / figures["null tests"])
