"""The call with no settings on skewed noise, held readings, exact levels and odd records."""

import tracemalloc
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from benchmarks import awkward_noise
from benchmarks.awkward_noise import SKEWED, judged, pairs_of
from tests.helpers import matrix_array
from xcpsi._noise.inspection.inspect import inspect

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("name", SKEWED)
def test_skewed_noise_makes_few_calls(name, rng):
    draw, n_points = SKEWED[name]
    values = draw(rng, (200, n_points))
    p_values = pairs_of(values)["p_value"]
    assert (p_values < 0.05).sum() / 200 <= 0.1 and (p_values < 0.001).sum() / 200 <= 0.03
    assert (pairs_of(values[:50], outliers="keep")["p_value"] < 0.05).sum() / 50 <= 0.5


def test_the_tests_in_ragged_timings_keep_their_level(rng):
    p_values = pairs_of(awkward_noise.ragged_timings(rng, (1000, 500)))["p_value"]
    assert len(p_values) >= 300
    assert (p_values < 0.05).mean() <= 0.07 and (p_values < 0.01).mean() <= 0.02


@pytest.mark.parametrize("outliers", ["skip", "keep"])
def test_heavy_tails_do_not_hide_a_lasting_step(outliers, rng):
    values = rng.lognormal(0, 1.5, (50, 1000)) + 10 * (np.arange(1000) >= 500)
    rows = pairs_of(values, outliers=outliers)
    assert rows.loc[(rows["location"] - 500).abs() <= 25, "row"].nunique() >= 45


def test_the_noise_of_kept_outliers_is_that_of_all_points(rng):
    data = matrix_array(awkward_noise.timings(rng, (20, 1000)))
    std = data.cpsi.detect("point", outliers="keep").cpsi.noise.std
    assert float((std / data.std("point")).median()) == pytest.approx(1, abs=0.1)


def test_readings_give_the_same_at_any_rate_of_logging(rng):
    for row in awkward_noise.held(rng):
        assert row["other calls"] <= 0.2, row
        # The model's lags count points, so they reach over only a few of such slow readings.
        if (row["readings"], row["logged times"]) != ("AR(1) 0.5", 60):
            assert row["found"] >= 0.9, row


@pytest.mark.parametrize("holds", [(15, 16), (8, 13)], ids=["steady", "jittering"])
def test_a_few_readings_that_are_held_long_are_no_staircase(holds, rng):
    values = np.repeat(rng.normal(size=(40, 30)), rng.integers(*holds, 30), axis=1)
    assert judged(values)["other calls"] <= 0.2


def test_daily_rain_that_is_logged_each_hour(rng):
    assert judged(np.repeat(awkward_noise.rain(rng, (30, 200)), 24, axis=1))["other calls"] <= 0.2


def test_held_readings_that_are_kept_make_few_calls(rng):
    rows = pairs_of(np.repeat(rng.normal(size=(40, 200)), 5, axis=1), outliers="keep")
    assert (rows["p_value"] < 0.05).sum() / 40 <= 0.5


def test_levels_without_noise_and_ragged_deletions_are_found(rng):
    for row in awkward_noise.levels(rng):
        assert row["found"] >= 0.9, row


@pytest.mark.parametrize(
    ("n_steps", "lengths", "draw"),
    [
        (8, (20, 21), lambda rng, shape: rng.normal(size=shape)),
        (20, (20, 21), lambda rng, shape: rng.uniform(1, 2, shape).cumsum(1)),
        (20, (10, 60), lambda rng, shape: rng.uniform(0, 100, shape)),
        (40, (3, 12), lambda rng, shape: rng.normal(1, 2, shape).cumsum(1)),
        (100, (3, 12), lambda rng, shape: np.cumsum(awkward_noise.size_changes(rng, shape), 1)),
    ],
    ids=["very few", "a steady ramp", "few and long", "few that add up", "of all sizes"],
)
def test_staircases_are_not_taken_for_held_readings(n_steps, lengths, draw, rng):
    lengths = rng.integers(*lengths, n_steps)
    values = np.repeat(draw(rng, (20, n_steps)), lengths, axis=1)
    assert judged(values, lengths.cumsum()[:-1], near=1)["found"] >= 0.9


@pytest.mark.parametrize("state", [0.0, 3.5, 150.0])
def test_an_exact_state_is_reported_and_says_nothing_of_the_noise(state, rng):
    values = rng.normal(100, 2, (20, 400))
    values[:, 50:350] = state
    result = matrix_array(values).cpsi.infer("point", component_dim=())
    assert not result.cpsi.skipped(matrix_array(values))[:, 50:350].any()
    assert float(result.cpsi.noise.std.median()) == pytest.approx(2, rel=0.1)
    assert judged(values, [50, 350], near=0)["found"] >= 0.95


def test_a_stretch_without_reads_at_a_low_depth_is_a_level(rng):
    counts = rng.poisson(5, (30, 1000))
    counts[:, 400:500] = 0
    assert judged(counts, [400, 500])["found"] >= 0.9


@pytest.mark.parametrize("code", [-9999, -32768, 65535, -1, 9.97e36])
def test_a_long_run_of_a_code_is_no_level(code, rng):
    values = rng.normal(20, 1, (5, 400))
    values[:, 100:200] = code
    with pytest.warns(UserWarning, match="look like fill values"):
        assert judged(values)["other calls"] == 0


@pytest.mark.slow
def test_anomalies_of_rounded_data(rng):
    for row in awkward_noise.rounded(rng):
        assert row["false calls"] < 0.5 and row["step of 1 found"] >= 0.9, row


def test_sparse_counts_in_short_groups_leak_no_warning_from_numpy(rng):
    data = matrix_array(rng.poisson(0.05, (10, 1000)))
    data = data.assign_coords(group=("point", np.arange(1000) // 20))
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        data.cpsi.infer("point", by="group")


@pytest.mark.slow
def test_one_noisy_group_in_two_of_five_rows(rng):
    for row in awkward_noise.groups(rng):
        assert row["in the noisy group"] <= 0.15, row
        # Even noise adds 0.0075 for each sequence, which is more than this in 50 of them.
        assert row["false calls"] <= 0.3 or row["groups"] == 10, row


@pytest.mark.parametrize(("length", "factor", "most"), [(30, 3, 0.4), (30, 10, 0.04)])
def test_a_short_noisy_stretch_in_a_single_series(length, factor, most, rng):
    spread = np.where(abs(np.arange(403) - 200) < length / 2, factor, 1)
    assert judged(spread * rng.normal(size=(400, 403)))["other calls"] <= most


def test_a_short_wandering_series_is_not_cut_into_steps(rng):
    values = lfilter([1], [1, -0.9], rng.normal(size=(200, 220)))[:, 100:]
    assert judged(values)["other calls"] <= 0.3


def test_clean_series_keep_all_their_points_as_a_rule(rng):
    data = matrix_array(rng.normal(size=(40, 10_000)))
    assert data.cpsi.detect("point").cpsi.skipped(data).any("point").mean() <= 0.15


@pytest.mark.parametrize("chunks", [None, {"point": 7000}])
def test_each_series_is_sampled_where_it_is_observed(chunks, rng):
    values = np.full((300, 20_000), np.nan, np.float32)
    for row, start in zip(values, rng.integers(0, 18_000, 300), strict=True):
        row[start : start + 2000] = rng.normal(size=2000)
    data = xr.DataArray(values, dims=("row", "point"))
    std = (data.chunk(chunks) if chunks else data).cpsi.estimate_noise("point").std
    np.testing.assert_allclose(std, 1, atol=0.25)


@pytest.mark.parametrize("n_new", [1, 2])
@pytest.mark.parametrize("n_missing", [0, 5])
def test_a_jump_in_the_newest_points_is_warned_of(n_new, n_missing, rng):
    values = rng.normal(size=(3, 100 + n_missing))
    values[1, 100 - n_new :] += 50
    values[:, 100:] = np.nan
    with pytest.warns(UserWarning, match="The last points of [^,]*1 were skipped"):
        matrix_array(values).cpsi.infer("point")
    with warnings.catch_warnings(action="error"):
        matrix_array(np.roll(values[:, :100], 50, axis=1)).cpsi.infer("point")


def test_a_grid_of_many_short_series_is_fitted_in_blocks(rng):
    rho = np.where(np.arange(6000) < 5500, 0.0, 0.9)[:, None]
    values = rng.normal(size=(6000, 60))
    for point in range(1, 60):
        values[:, [point]] += rho * values[:, [point - 1]]
    grid = matrix_array(values)
    grid[:50].cpsi.estimate_noise("point")  # compiles
    tracemalloc.start()
    std = grid.cpsi.estimate_noise("point").std.values
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 250 * grid.size
    assert np.median(std[:5500]) == pytest.approx(1, abs=0.05) and np.median(std[5500:]) > 1.3


def test_no_stretch_of_long_even_noise_is_taken_for_a_quiet_one(rng):
    for values in rng.normal(size=(30, 1, 250_000)):
        levels = inspect(values, np.zeros(values.size, int)).levels
        assert levels is None or levels.min() > 0.5
