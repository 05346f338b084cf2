"""Outliers, dead stretches, tails, uneven levels, cycles and trends, under both detectors."""

import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm, norminvgauss

import xcpsi
from tests.helpers import matrix_array
from xcpsi._core.tails import normal_scores

POINTS = np.arange(400)
STEP = 1.0 * (POINTS >= 200)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(params=[{}, {"window": 10}], ids=["segments", "window"])
def detector(request):
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def each_alone(values, **settings):
    return matrix_array(values).cpsi.infer("point", component_dim=(), **settings)


def shares(result, location=200):
    """Of the series, those with a significant change there, and the other calls for each."""
    rows, n_series = result.cpsi.table(0.05), result.sizes["row"]
    near = (rows["location"] - location).abs() <= 4
    return near.sum() / n_series, (~near).sum() / n_series


def test_one_bad_bin_changes_nothing_else(detector, rng):
    values = rng.normal(0, 0.15, (6, 400)) + 0.58 * np.outer([0, 1, 1, 0, 0, 0], STEP)
    values[0, 203] = -20
    data = matrix_array(values)
    with pytest.warns(UserWarning, match="look like fill values .* -20"):
        result = data.cpsi.infer("point", **detector)
    assert result.cpsi.table(0.05)[["row", "location"]].values.tolist() == [[1, 200], [2, 200]]
    assert result.attrs["n_skipped"] == 1 and result.cpsi.skipped(data)[0, 203]
    assert values[0, 203] == -20


@pytest.mark.parametrize(
    ("outliers", "noise", "skips"),
    [
        ("auto", None, True),
        ("keep", None, False),
        ("auto", xcpsi.Noise(), False),
        ("skip", xcpsi.Noise(), True),
    ],
)
def test_when_outliers_are_skipped(outliers, noise, skips, detector, rng):
    values = rng.normal(size=(1, 400))
    values[0, 100] = 40
    result = matrix_array(values).cpsi.detect("point", outliers=outliers, noise=noise, **detector)
    assert result.attrs["n_skipped"] == skips
    assert (abs(result["location"].values - 100) <= 10).any() != skips


@pytest.mark.parametrize("codes", [[-9999], [-9999, -999], [9.97e36, -1e30], [0]], ids=str)
def test_fill_values_scattered_and_in_runs(codes, detector, rng):
    values = 20 + rng.normal(size=(30, 400)) + 4 * STEP
    for code in codes:
        values[rng.random(values.shape) < 0.1] = code
    values[:, 50:54] = codes[0]
    with pytest.warns(UserWarning, match="fill values"):
        result = each_alone(values, **detector)
    assert result.cpsi.skipped(matrix_array(values)).values[np.isin(values, codes)].all()
    found, stray = shares(result)
    assert found >= 0.85 and stray <= 0.1


@pytest.mark.parametrize("length", [3, 4])
def test_real_short_segments_survive(length, rng):
    values = rng.normal(size=(50, 400))
    values[:, 200 : 200 + length] += 8
    result = each_alone(values)
    assert result.cpsi.skipped(matrix_array(values))[:, 200 : 200 + length].mean() < 0.02
    assert shares(result)[0] >= 1.7  # Both ends are near.


def zero_filled(values):
    values[:, :200] = 0


def forward_filled(values):
    values[:, 100:300] = values[:, [99]]


def interpolated(values):
    values[:, 100:300] = np.linspace(values[:, 100], values[:, 299], 200).T


def held_five_times(values):
    values[:] = np.repeat(values[:, ::5], 5, axis=1)


@pytest.mark.parametrize("fault", [zero_filled, forward_filled, interpolated, held_five_times])
@pytest.mark.parametrize("decimals", [2, 12])
def test_dead_stretches_make_no_changes(fault, decimals, detector, rng):
    values = rng.normal(size=(30, 400))
    fault(values)
    with pytest.warns(UserWarning, match="stuck or interpolated"):
        result = each_alone(values.round(decimals), **detector)
    assert float(result.cpsi.noise.std.median()) == pytest.approx(1, abs=0.1)
    assert sum(shares(result)) <= 0.1


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, shape: rng.poisson(0.05, shape),
        lambda rng, shape: rng.poisson(2, shape),
        lambda rng, shape: rng.random(shape) < 0.97,
        lambda rng, shape: rng.normal(0.2, 0.3, shape).round(),
        lambda rng, shape: rng.normal(size=shape),
    ],
)
def test_counts_and_coarse_rounding_are_left_whole(draw, rng):
    result = each_alone(draw(rng, (40, 400)))
    assert result.attrs["n_skipped"] <= 0.002 * 40 * 400
    assert sum(shares(result)) <= 0.1


def test_counts_that_begin_at_zero_change(rng):
    assert shares(each_alone(rng.poisson(3 * STEP, (30, 400))))[0] >= 0.85


def test_a_noiseless_step_is_found_with_a_word_on_its_p_value(detector):
    step = xr.DataArray(np.repeat([500.0, 1100.0], [22, 13]), dims="time")
    with pytest.warns(
        UserWarning, match="no noise in the series.* p-values and intervals mean little"
    ):
        result = step.cpsi.infer("time", **detector)
    assert result["location"].values.tolist() == [22] and result.attrs["n_skipped"] == 0


def test_a_step_in_a_short_series_is_not_taken_for_noise(detector, rng):
    assert (
        shares(each_alone(rng.normal(size=(100, 60)) + 3 * STEP[170:230], **detector), 30)[0] >= 0.9
    )


def test_a_noisier_group_makes_no_changes(detector, rng):
    values = rng.normal(0, 0.15, (20, 6, 1000))
    values[:, :3, 900:] = rng.normal(-4, 0.45, (20, 3, 100))
    data = xr.DataArray(
        values, {"group": ("point", np.arange(1000) // 100)}, ("run", "row", "point")
    )
    rows = data.cpsi.infer("point", by="group", component_dim="row", **detector).cpsi.table(0.05)
    assert (rows["group"] == 9).sum() / 20 <= 0.3


def test_a_short_group_that_is_noisier_in_the_whole_cohort(detector, rng):
    values = rng.normal(size=(60, 10, 400)) * np.where(POINTS < 376, 1, 2)
    data = xr.DataArray(values, {"group": ("point", POINTS >= 376)}, ("run", "row", "point"))
    rows = data.cpsi.infer("point", by="group", component_dim="row", **detector).cpsi.table(0.05)
    assert rows["group"].sum() / 60 <= 0.3


def test_noise_that_grows_with_the_mean(detector, rng):
    found, stray = shares(each_alone(rng.poisson(2 + 48 * STEP, (40, 400)), **detector))
    assert found >= 0.9 and stray <= 0.3


def test_a_sensor_on_every_second_row(detector, rng):
    values = rng.normal(size=(3, 400)) + 5 * np.outer([1, 0, 0], STEP)
    values[0, 1::2] = np.nan
    rows = matrix_array(values).cpsi.infer("point", **detector).cpsi.table(0.05)
    assert rows[["row", "location"]].values.tolist() in ([[0, 199]], [[0, 200]])


def test_one_row_in_other_units_changes_nothing(detector, rng):
    values = rng.normal(size=(30, 5, 200)) + 2 * np.outer([1, 1, 0, 0, 0], STEP[100:300])
    celsius = xr.DataArray(values, dims=("run", "row", "point"))
    mixed = celsius.where(celsius["row"] != 1, 1.8 * celsius + 32)
    first, second = (
        each.cpsi.infer("point", component_dim="row", **detector)["p_value"]
        for each in (celsius, mixed)
    )
    np.testing.assert_allclose(first, second, rtol=1e-6)


@pytest.mark.parametrize(
    "draw",
    [lambda rng, shape: rng.standard_t(5, shape), lambda rng, shape: rng.gamma(3, size=shape)],
)
@pytest.mark.parametrize("settings", [{"penalty": 7}, {"window": 5, "n_changepoints": 4}], ids=str)
def test_heavy_and_skewed_tails_keep_the_error_rate(draw, settings, rng):
    data = xr.DataArray(draw(rng, (100, 10, 300)), dims=("run", "row", "point"))
    p_values = data.cpsi.infer("point", component_dim="row", **settings).cpsi.table()["p_value"]
    assert len(p_values) >= 500 and (p_values < 0.05).mean() <= 0.07


@pytest.mark.parametrize(("a", "b"), [(3.0, 0.0), (2.0, 0.8), (8.0, -2.0)])
def test_normal_scores_follow_the_normal_inverse_gaussian(a, b):
    law = norminvgauss(a, b)
    mean, variance, skewness, kurtosis = law.stats("mvsk")
    z = np.array([[-5.0, -3.0, 3.0, 5.0]])
    expected = norm.ppf(law.cdf(mean + z * np.sqrt(variance)))
    # The saddlepoint's exponent alone leaves the tails a little heavier than they are.
    np.testing.assert_allclose(
        normal_scores(z, np.array([[skewness, kurtosis]])), expected, rtol=0.2
    )


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        (10 * np.sin(2 * np.pi * POINTS / 50), "a cycle of (50|49.9)"),
        (0.5 * POINTS, r"a trend .*\+0.(5|49)"),
    ],
)
def test_with_a_window_a_cycle_or_trend_is_named(pattern, message, rng):
    with pytest.warns(UserWarning, match=message):
        each_alone((pattern + rng.normal(size=400))[None], window=10)


def test_ordinary_data_gives_no_warning(detector):
    signal = xcpsi.simulate(30, 300, rho=0.5, correlation=0.3, missing=0.1, effect=4)["signal"]
    with warnings.catch_warnings(action="error"):
        signal.cpsi.infer("probe", **detector)


def test_a_wandering_series_is_not_cut_into_significant_steps(rng):
    assert sum(shares(each_alone(rng.normal(size=(60, 400)).cumsum(axis=1)))) <= 0.5


def test_magnitudes_whose_squares_overflow_are_refused(rng):
    with pytest.raises(ValueError, match="double precision cannot hold"):
        each_alone(1e-200 * rng.normal(size=(1, 100)))


@pytest.mark.parametrize("length", [4, 40, 200])
def test_a_far_state_of_a_coarse_sensor_is_no_fill_value(length, rng):
    values = (
        0.3 * rng.normal(size=(30, 400)) + 20 * (abs(POINTS - 200 - length / 2 + 0.5) < length / 2)
    ).round()
    assert shares(each_alone(values))[0] >= 0.85


def test_a_noiseless_staircase_keeps_its_steps(rng):
    lengths = rng.integers(5, 40, 30)
    stairs = np.repeat(np.cumsum(rng.choice([-1, 1], 30) * rng.uniform(1, 3, 30)), lengths)
    with pytest.warns(UserWarning, match="no noise"):
        result = each_alone(stairs[None])
    assert result["location"].values.ravel().tolist() == np.cumsum(lengths)[:-1].tolist()


def test_a_model_from_quiet_reference_data_is_scaled_up_where_the_data_is_noisier(rng):
    reference = matrix_array(rng.normal(size=(30, 2000))).cpsi.estimate_noise(
        "point", component_dim=()
    )
    values = rng.normal(size=(30, 400)) * np.where(POINTS < 300, 1, 10)
    assert sum(shares(each_alone(values, noise=reference))) <= 0.1


@pytest.mark.parametrize("scattered", [False, True])
def test_a_very_long_series_is_inspected_in_spans(scattered, rng, monkeypatch):
    monkeypatch.setattr("xcpsi._engine.noise.inspecting._LONGEST_SPAN", 1000)
    points = np.arange(3000)
    values = rng.normal(size=(4, 3000)) * np.where((points < 1000) | (points >= 2500), 1, 5)
    values += 10 * (points >= 1500)
    values[[0, 3], [999, 2000]] = 60
    data = matrix_array(values).assign_coords(group=("point", points // 250 % 2 * scattered))
    result = data.cpsi.infer("point", by="group", max_window=32)
    assert np.argwhere(result.cpsi.skipped(data).values).tolist() == [[0, 999], [3, 2000]]
    rows = result.cpsi.table(0.01)
    assert set(rows["row"]) == {0, 1, 2, 3} and ((rows["location"] - 1500).abs() <= 255).all()
    np.testing.assert_allclose(
        rows.query("group == 0")["std_error"], 5 * np.sqrt(2 / 24), rtol=0.25
    )
