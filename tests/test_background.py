"""Steps behind cycles, trends, covariates and what the rows share."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import xcpsi
from benchmarks import background as figures
from tests.helpers import matrix_array
from xcpsi._background.cuts import Segments
from xcpsi._background.regression import Regression, Term
from xcpsi._background.request import Axis

POINTS = np.arange(600)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def alone(values, **settings):
    data = matrix_array(values)
    return data, data.cpsi.infer("point", component_dim=(), **settings)


def share_with(term, values):
    data, result = alone(values)
    return result.cpsi.background_terms(data).query("term == @term")["row"].nunique() / len(values)


def test_the_fit_is_least_squares_with_a_column_for_each_segment_and_line():
    rng = np.random.default_rng(0)
    axis, columns = Axis(np.sort(rng.random(90)), np.array([0, 50])), rng.normal(size=(3, 2, 90))
    columns += 3 * axis.times
    observed, is_start = rng.random((2, 90)) > 0.2, np.zeros((2, 90), bool)
    is_start[:, [0, 50]] = is_start[0, 20] = is_start[1, 70] = True
    values = np.einsum("p,prn->rn", [3, -2, 4], columns) + rng.normal(size=(2, 90))
    has_trend = np.array([[True, False], [True, True]])
    found = Regression([Term(columns, 3)], observed, axis).solve(
        values, Segments(observed, is_start), has_trend
    )
    for row, seen in enumerate(observed):
        lines = [axis.times * (axis.groups == g) for g in np.flatnonzero(has_trend[row])]
        levels = np.cumsum(is_start[row]) == np.arange(1, 4)[:, None]
        design = np.vstack([columns[:, row], lines, levels]).T[seen]
        weights = np.linalg.lstsq(design, values[row, seen], rcond=None)[0]
        fitted = [*found.weights[0][row], *found.slopes[row, has_trend[row]]]
        np.testing.assert_allclose(fitted, weights[:-3], rtol=1e-6)
        first = axis.groups[seen] == 0
        leaning = np.append(np.polyfit(axis.times[seen][first], design[first, :-3], 1)[0], [0] * 3)
        variance = leaning @ np.linalg.inv(design.T @ design) @ leaning
        assert found.tilts[row, 0] == pytest.approx(variance, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", figures.KINDS)
def test_steps_are_found_behind_a_background_with_no_settings(kind):
    found = figures.behind(kind, 150, np.random.default_rng(0))
    assert found["found"] >= 0.9
    assert found["false calls without a step"] <= 0.05 + 2 * np.sqrt(0.05 / 150)
    assert found["covered"] >= 0.93 - 2 * np.sqrt(0.93 * 0.07 / 150)


@pytest.mark.parametrize("window", [None, 30])
def test_the_standard_error_includes_the_doubt_about_a_trend(window):
    values = 8.0 * (POINTS[:80] >= 40) + np.random.default_rng(1).normal(size=(600, 80))
    rows = alone(values + POINTS[:80] / 10, trend=True, noise=xcpsi.Noise(), window=window)[1]
    rows = rows.cpsi.table().query("location == 40")
    errors = (rows["effect"] - 8) / rows["std_error"]
    assert len(rows) > 500 and abs(errors.mean()) < 0.15 and 0.88 < errors.std() < 1.12
    assert ((rows["ci_low"] < 8) & (rows["ci_high"] > 8)).mean() >= 0.93 - 2 * np.sqrt(
        0.93 * 0.07 / 600
    )


def test_the_search_costs_a_weak_step_little():
    with_search, without, *_ = figures.bare(400, np.random.default_rng(2))
    assert with_search["found"] >= without["found"] - 0.09


@pytest.mark.parametrize(
    ("draw", "most_trends"),
    [
        (lambda white: white, 0.02),
        (lambda white: lfilter([1], [1, -0.9], white), 0.02),
        (lambda white: white.cumsum(axis=1), 0.05),
        (lambda white: white + 4 * (POINTS // 60 % 2), 0.05),
        (lambda white: white + 3 * (POINTS // 25 % 2), 0.05),
        (lambda white: np.where(POINTS % 7 < 5, white + 2 * (POINTS // 200 % 2), np.nan), 0.02),
    ],
    ids=["white", "waves", "a walk", "ten steps", "a train of steps", "steps on weekdays"],
)
def test_noise_and_steps_are_no_background(draw, most_trends):
    values = draw(np.random.default_rng(3).normal(size=(200, 600)))
    assert share_with("cycle", values) <= 0.05 and share_with("trend", values) <= most_trends


def test_a_curve_is_not_fitted_by_a_few_slow_cycles():
    curve = 10 * np.sin(POINTS / 35) + POINTS / 75 * np.sin(POINTS / 21 + 1)
    _, result = alone(curve + np.random.default_rng(17).normal(size=(40, 600)))
    assert len(result.cpsi.table(0.05)) / 40 <= 0.1


def test_a_lone_plain_step_is_not_given_up_for_a_line():
    step = 8 * np.sqrt(2 / 144) * (np.arange(400) >= 200)  # 8 standard errors of its test
    assert share_with("trend", step + np.random.default_rng(18).normal(size=(1500, 400))) <= 0.003


@pytest.mark.slow
def test_two_weak_segments_are_seldom_taken_for_a_line_and_two_steps():
    mean = np.searchsorted([170, 290, 400, 520], POINTS, "right") % 2
    assert share_with("trend", mean + np.random.default_rng(0).normal(size=(2000, 600))) <= 0.04


def test_a_daily_cycle_is_not_put_down_to_the_week():
    hours = np.arange(24 * 42)
    values = 4 * np.sin(2 * np.pi * hours / 24) + np.sin(2 * np.pi * hours / 168)
    noise = np.random.default_rng(19).normal(size=(1, len(hours)))
    data, result = alone(values + noise, cycles=[24, 168])
    np.testing.assert_allclose(result.cpsi.background_terms(data)["size"], [1, 4], atol=0.2)


@pytest.mark.parametrize("period", [7.0, 12.3, 61.0, 190.0])
def test_a_period_is_found_beside_a_huge_step(period):
    values = 3 * np.sin(2 * np.pi * POINTS / period) + 500 * (POINTS >= 222)
    data, result = alone(values + np.random.default_rng(4).normal(size=(20, 600)))
    cycles = result.cpsi.background_terms(data).query("term == 'cycle'")
    assert len(cycles) >= 18 and cycles["size"].median() == pytest.approx(3, rel=0.05)
    assert cycles["of"].str.split().str[1].astype(float).median() == pytest.approx(period, rel=0.01)


def test_the_data_chooses_the_harmonics():
    peaks = 20 * np.exp(12 * (np.cos(2 * np.pi * POINTS / 100) - 1))
    data, result = alone(peaks + np.random.default_rng(5).normal(size=(10, 600)), cycles=100)
    assert (result.cpsi.background(data) - (peaks - peaks.mean())).std() < 0.3


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2000", periods=600, freq="7D", tz="Europe/Oslo"),
        xr.date_range("2000", periods=600, freq="7D", calendar="360_day", use_cftime=True),
        pd.period_range("2000", periods=600, freq="W"),
        pd.to_timedelta(7 * POINTS, "D"),
    ],
    ids=["zoned", "cftime", "periods", "durations"],
)
def test_the_year_is_that_of_the_calendar(times):
    year = 360 if isinstance(times, xr.CFTimeIndex) else 365.2425
    season = 9 * np.sin(2 * np.pi * 7 * POINTS / year)
    values = season + 2 * (POINTS >= 250) + np.random.default_rng(6).normal(size=600)
    data = xr.DataArray(values, {"time": times}, "time")
    result = data.cpsi.infer("time")
    assert f"{year:.4g} days" in result.attrs["background"]
    assert result.cpsi.table(0.05)["location"].tolist() == [pytest.approx(250, abs=4)]


def test_a_cycle_in_proportion_to_the_level_is_warned_of():
    clear = (30 + 15 * np.sin(2 * np.pi * POINTS / 50)) * np.where(POINTS >= 333, 0.7, 1)
    data = xr.DataArray(clear * np.random.default_rng(7).lognormal(0, 0.05, 600), dims="day")
    with pytest.warns(UserWarning, match="cycle .* analyse the logarithm"):
        data.cpsi.infer("day")
    assert np.log(data).cpsi.infer("day").cpsi.table(0.01)["location"].tolist() == [333]


def test_a_trend_that_could_be_a_step_is_warned_of():
    with pytest.warns(UserWarning, match="trend and a step .* equally well"):
        alone(np.random.default_rng(8).normal(size=(50, 70)) + 2 * POINTS[:70] / 70)


def test_a_window_is_not_told_of_the_few_staircases_that_pass_for_lines(recwarn):
    for seed in range(5):
        cohort = xcpsi.simulate(46, 200, n_changepoints=4, rho=0.5, seed=seed)["signal"]
        cohort.cpsi.detect("probe", window=10, outliers="keep")
    assert not recwarn
    with pytest.warns(UserWarning, match="A strong cycle or trend counts as noise"):
        (cohort + cohort["position"] / 2e7).cpsi.detect("probe", window=10, outliers="keep")


def test_rounding_is_judged_before_the_season_is_taken():
    season = 8 * np.sin(2 * np.pi * POINTS / 60)
    values = np.round(season + 0.4 * np.random.default_rng(9).normal(size=(60, 600)))
    assert len(alone(values)[1].cpsi.table(0.05)) <= 0.1 * 60


def test_a_curved_response_is_taken_over_all_groups():
    rng = np.random.default_rng(10)
    gc = 0.42 + 0.04 * lfilter([0.6], [1, -0.8], rng.normal(size=600))
    bias = -900 * (gc - 0.45) ** 2 * rng.uniform(0.5, 2, (20, 1))
    mean = np.tile(2.0 * (POINTS % 200 >= 120), (20, 1))
    data = matrix_array(bias + mean + rng.normal(size=(20, 600)))
    data = data.assign_coords(gc=("point", gc), chromosome=("point", POINTS // 200))
    result = data.cpsi.infer("point", by="chromosome", covariates="gc")
    calls = result.cpsi.table(0.05)
    assert (calls["location"] % 200 - 120).abs().le(4).sum() >= 57 >= len(calls) - 6
    errors = result.cpsi.background(data) - (bias - bias.mean(axis=1, keepdims=True))
    assert errors.std() < 0.2


def test_a_network_with_steps_in_every_station():
    (found,) = figures.network(120, np.random.default_rng(11))
    assert found["found"] >= 0.9 and found["strays"] <= 0.2


@pytest.mark.slow
def test_intervals_allow_for_the_steps_of_the_references():
    (found,) = figures.network(600, np.random.default_rng(20))
    assert found["covered"] >= 0.91 - 3 * np.sqrt(0.91 * 0.09 / 1800)


@pytest.mark.slow
def test_a_shared_trend_stays_in_the_fit_against_the_references():
    rng, covered = np.random.default_rng(21), []
    for _ in range(20):
        mean, (loadings, slopes) = figures.one_step(20, 600, 2, rng), rng.uniform(2, 4, (2, 20, 1))
        rest = loadings * rng.normal(size=600) + (4 + slopes / 1.5) * POINTS / 600
        calls = figures.calls_in(mean + rest + rng.normal(size=mean.shape), relative=True)
        covered.append(figures.judge(calls, mean)["covered"])
    assert np.mean(covered) >= 0.89 - 3 * np.sqrt(0.89 * 0.11 / 400)


def test_twin_stations_do_not_drive_each_other_apart():
    rng = np.random.default_rng(16)
    for _ in range(4):
        mean, rest, times = figures.draw_network(rng)
        rest += np.repeat(3 * rng.normal(size=(10, len(times))), 2, axis=0)
        calls = figures.calls_in(mean + rest, times, relative=True)
        assert calls["effect"].abs().max() < 8


def test_private_changes_under_a_shared_wave():
    (found,) = figures.shared(120, np.random.default_rng(12))
    assert found["found"] >= 0.85 and found["strays"] <= 0.1


def test_a_change_is_not_mirrored_into_the_others():
    for found in figures.mirrored(90, np.random.default_rng(13)):
        assert found["found"] >= 0.95 and found["strays"] <= 0.1


@pytest.fixture
def stations():
    rng = np.random.default_rng(14)
    values = 4 * rng.normal(size=600) + rng.normal(size=(8, 600))
    values[0, 200:] += 2
    return matrix_array(values).assign_coords(row=list("abcdefgh"))


def calls_of(data, **settings):
    rows = data.cpsi.infer("point", **settings).cpsi.table(0.01)
    return list(zip(rows["row"], rows["location"].round(-1), strict=True))


def test_a_change_that_most_rows_share_is_not_reported(stations):
    assert calls_of(stations + 9.0 * (POINTS >= 400), relative=True) == [("a", 200)]


@pytest.mark.parametrize("relative", ["h", ["f", "g"], ["d", "f", "h"]])
def test_named_references_alone_are_used(stations, relative):
    stations[:3, 400:] += 4
    assert sorted(calls_of(stations, relative=relative)) == [("a", 200), *((r, 400) for r in "abc")]
    terms = stations.cpsi.infer("point", relative=relative).cpsi.background_terms(stations)
    assert set(terms["of"]) == {f"row={label!r}" for label in relative}
    assert terms.query("row == 'b'")["size"].sum() == pytest.approx(0.95, abs=0.07)


def test_faults_of_a_reference_reach_no_other_series(stations):
    stations[1, 100:300], stations[2, 350:420], stations[3, [50, 510]] = np.nan, -9999, 300
    result = stations.cpsi.infer("point", relative=True)
    assert calls_of(stations, relative=True) == [("a", 200)]
    assert abs(stations - result.cpsi.fitted(stations))[4:].max() < 5


def test_references_are_advised_only_where_they_would_halve_the_errors(stations, recwarn):
    (stations + 5 * np.random.default_rng(15).normal(size=stations.shape)).cpsi.infer("point")
    stations.cpsi.infer("point", relative=True)
    assert not any("relative=True" in str(each.message) for each in recwarn)
    with pytest.warns(UserWarning, match=r"relative=True .* about [34]\.\d times") as caught:
        stations.cpsi.infer("point")
    assert len(caught) == 1
