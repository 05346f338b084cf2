"""The background's keywords with every kind of input, and in a result."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpsi
from xcpsi._engine.background import fitting

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ALL = {"cycles": "7D", "trend": True, "covariates": ["outside", "sun"], "relative": True}
EACH = [{}, *({name: value} for name, value in ALL.items()), ALL]
NUMBERS = ["location", "effect", "std_error", "log10_p_value", "ci_low"]


@pytest.fixture(scope="module")
def power():
    rng, days = np.random.default_rng(0), np.arange(400)
    outside, sun = rng.normal(size=400), rng.normal(size=(6, 400))
    values = 3 * np.sin(2 * np.pi * days / 7) + days / 50 + outside + sun + rng.normal(size=400)
    values += rng.normal(size=(6, 400)) + np.outer([9, 0, -9, 0, 0, 0], days >= 120)
    values[rng.random(values.shape) < 0.05], outside[33] = np.nan, np.nan
    coords = {
        "house": list("abcdef"),
        "time": pd.date_range("2020", periods=400),
        "outside": ("time", outside),
        "sun": (("house", "time"), sun),
        "meter": ("time", np.where(days < 250, "old", "new")),
    }
    return xr.DataArray(values, coords, ("house", "time"), attrs={"units": "kW"})


def assert_same(result, expected, rtol=1e-6):
    found, wanted = (each.cpsi.table()[NUMBERS] for each in (result, expected))
    assert len(wanted) >= 2
    np.testing.assert_allclose(found, wanted, rtol, 1e-9)


@pytest.mark.parametrize("window", [None, 20])
@pytest.mark.parametrize("settings", EACH[1:], ids=[*ALL, "all"])
def test_chunks_files_and_a_detection_give_the_same(power, settings, window, tmp_path):
    settings = settings | {"by": "meter", "window": window}
    expected = power.cpsi.infer("time", **settings)
    assert {"a", "c"} <= set(expected.cpsi.table(0.05).query("118 <= location <= 122")["house"])
    lazy = power.chunk(house=4, time=150)
    assert_same(lazy.cpsi.infer("time", **settings), expected)
    power.cpsi.detect("time", layout="pairs", **settings).to_netcdf(tmp_path / "changes.nc")
    result = power.cpsi.infer(xr.load_dataset(tmp_path / "changes.nc"), **settings)
    assert_same(result, expected)
    result.to_zarr(tmp_path / "result.zarr", consolidated=False)
    background = xr.open_zarr(tmp_path / "result.zarr", consolidated=False).cpsi.background(lazy)
    assert background.chunks == lazy.chunks and background.attrs == power.attrs
    xr.testing.assert_allclose(background.compute(), expected.cpsi.background(power))


@pytest.mark.parametrize("settings", EACH, ids=["none", *ALL, "all"])
def test_the_parts_of_a_result_add_up(power, settings):
    result = power.cpsi.infer("time", **settings)
    background, fitted = result.cpsi.background(power), result.cpsi.fitted(power)
    rest = (power - background).where(~result.cpsi.skipped(power))
    assert abs(background.where(power.notnull()).mean("time")).max() < 1e-6
    for row in result.cpsi.segments(power).itertuples():
        own = {"house": "abcdef".index(row.house), "time": slice(row.start, row.stop)}
        assert row.mean == pytest.approx(rest[own].mean().item())
        np.testing.assert_allclose((fitted - background)[own].dropna("time"), row.mean)
    for row in result.cpsi.table().itertuples():
        own = rest.sel(house=row.house)
        step = own[row.after_start : row.after_stop].mean()
        assert row.effect == pytest.approx(step - own[row.before_start : row.before_stop].mean())


def test_units_and_the_order_of_rows_change_nothing(power):
    factors = xr.DataArray([1e-9, 3, 1e7, 1, 40, 0.2], dims="house")
    other = (power * factors + 5 * factors).assign_coords(outside=power["outside"] * 1.8 + 32)
    found, wanted = (
        each.cpsi.infer("time", **ALL).cpsi.table().sort_values(["house", "location"])
        for each in (other[::-1].transpose(), power)
    )
    columns = ["location", "log10_p_value"]
    np.testing.assert_allclose(found[columns], wanted[columns], rtol=1e-4)


def test_a_datasets_variable_can_be_a_covariate(power):
    power = power.drop_vars("sun")
    dataset = power.to_dataset("house").reset_coords("outside")
    result = dataset.cpsi.infer("time", covariates="outside")
    expected = power.cpsi.infer("time", covariates="outside")
    assert_same(result, expected)
    assert_same(dataset.cpsi.infer(dataset.cpsi.detect("time", covariates="outside")), expected)
    background = result.cpsi.background(dataset)
    assert list(background) == list("abcdef") and background["a"].isnull().sum() == 1
    np.testing.assert_allclose(background["c"], expected.cpsi.background(power)[2])


def test_problems_share_no_references_in_any_chunks(power):
    both = xr.concat([power, -power[::-1].assign_coords(house=power["house"])], "town")
    result = both.cpsi.infer("time", component_dim="house", relative=True)
    expected = power.cpsi.infer("time", relative=True).cpsi.background(power)
    for each in (both, both.chunk(town=1, house=2, time=300)):
        np.testing.assert_allclose(result.cpsi.background(each)[0], expected)


def test_a_large_cohort_takes_its_references_in_blocks(power, monkeypatch):
    monkeypatch.setattr(fitting, "_FEWEST_IN_COHORT", 3)
    expected = power.cpsi.infer("time", relative=["b", "e", "f"])
    monkeypatch.setattr(fitting, "_MOST_IN_COHORT", 3)
    assert_same(power.cpsi.infer("time", relative=["b", "e", "f"]), expected, 1e-4)
    terms = power.cpsi.infer("time", relative=True).cpsi.background_terms(power)
    assert set(terms.query("house == 'd' and term == 'reference'")["of"].str[-2]) == {"e", "f"}


def test_a_long_series_is_fitted_on_a_sample(power, monkeypatch):
    expected = power.cpsi.infer("time", covariates="sun", by="meter").cpsi.background(power)
    monkeypatch.setattr(fitting, "_MOST_POINTS", 300)
    found = power.cpsi.infer("time", covariates="sun", by="meter").cpsi.background(power)
    assert 0 < (found - expected).std() < 0.25 * expected.std()


def test_joined_results_keep_each_background(power):
    parts = [power[:, :250], power[:, 250:]]
    results = [each.cpsi.infer("time", by="meter", layout="pairs", **ALL) for each in parts]
    joined = xr.concat(results, "pair", data_vars="minimal", coords="minimal", compat="override")
    expected = results[0].cpsi.background(parts[0])
    np.testing.assert_allclose(joined.cpsi.background(parts[0]), expected)


def test_a_selection_keeps_its_background_unless_it_lacks_references(power):
    result = power.cpsi.infer("time", covariates="sun")
    some = result.sel(house=["c", "a"]).cpsi.background(power.sel(house=["a", "c"]))
    xr.testing.assert_allclose(some, result.cpsi.background(power).sel(house=["a", "c"]))
    with pytest.raises(ValueError, match="lacks references of house='a'"):
        power.cpsi.infer("time", relative=True).sel(house=["a"]).cpsi.background(power[:1])


@pytest.mark.parametrize("settings", [{"window": 20}, {"noise": xcpsi.Noise(2.0)}])
def test_auto_takes_nothing_with_a_window_or_a_given_noise(power, settings):
    result = power.cpsi.infer("time", **settings)
    assert "background" not in result.attrs and not result.cpsi.background(power).any()
    assert result.cpsi.background_terms(power).empty


@pytest.mark.parametrize("model", ["auto", "independent"])
def test_the_noise_is_estimated_behind_a_background_on_request(power, model):
    calm = power[[1, 3, 4, 5]]
    assert np.min(calm.cpsi.estimate_noise("time", model=model).std) > 2
    assert 0.9 < np.mean(calm.cpsi.estimate_noise("time", model=model, **ALL).std) < 1.3


def test_the_result_tells_what_was_taken(power):
    result = power.cpsi.infer("time", covariates="sun")
    assert "a cycle of 7 days in 6 series; a trend in 6 series" in result.attrs["background"]
    sizes = result.cpsi.background_terms(power).groupby("of")["size"].median()
    assert sizes["period 7 days"] == pytest.approx(3, rel=0.1)
    assert sizes["per year"] == pytest.approx(365.25 / 50, rel=0.1)
    assert sizes["sun"] == pytest.approx(2 * 2.33, rel=0.15)


@pytest.mark.parametrize("window", [None, 20])
def test_traces_show_the_background_and_the_heat_map_the_rest(power, window):
    result = power.cpsi.infer("time", window=window, **ALL)
    ax = result.cpsi.plot(power, kind="traces", components="a")[0].axes
    data, fit = (line.get_ydata() for line in ax.lines[:2])
    seen = ~np.isnan(data)
    for drawn, wanted in ((data, power[0]), (fit, result.cpsi.fitted(power)[0])):
        assert np.corrcoef(drawn[seen], wanted[seen])[0, 1] == pytest.approx(-1)
    assert result.cpsi.plot(power, kind="heatmap").get_array()[1].std() < 1.5
    result.cpsi.plot_noise(power)
    for row in result.cpsi.table().head(3).itertuples():
        result.cpsi.plot_test(power, row.changepoint, row.house)
    plt.close("all")


def test_a_skipped_point_is_drawn_less_the_background_like_its_neighbours():
    points = np.arange(200)
    values = np.random.default_rng(0).normal(size=200) + points + 60 * (points >= 100)
    values[90] += 25
    data = xr.DataArray(values, dims="time")
    result = data.cpsi.infer("time", trend=True)
    change = int(np.flatnonzero(result["location"] == 100)[0])
    ax = result.cpsi.plot_test(data, change).figure.axes[0]
    expected = (data - result.cpsi.background(data))[90]
    np.testing.assert_allclose(ax.collections[-1].get_offsets(), [[90, expected]])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cycles": "1D"}, "cycles='1D' is too short.* 1 days apart"),
        ({"cycles": "year"}, "cycles='year' is too long.* 400 days"),
        ({"cycles": 7}, "cycles=7 is not a period in time.*'7D'"),
        ({"cycles": "weekly"}, "cycles='weekly' is not a period in time"),
        ({"cycles": True}, "cycles=True names no period"),
        ({"trend": "linear"}, "trend='linear' must be True, False or 'auto'"),
        ({"covariates": "wind"}, "covariates='wind' is not .* has time, outside, sun"),
        ({"covariates": "meter"}, "covariate 'meter' holds text"),
        ({"covariates": "is_new"}, "covariates='is_new' is constant or itself a step"),
        ({"covariates": np.ones(400)}, "covariates is a ndarray, not a name"),
        ({"relative": ["a", "z"]}, "unknown label z.* a, b, c"),
        ({"relative": []}, "names no reference"),
        ({"relative": True, "component_dim": ()}, "too few references"),
    ],
)
def test_bad_keywords(power, settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        power.assign_coords(is_new=power["meter"] == "new").cpsi.infer("time", **settings)


def test_a_duration_needs_times_and_a_detection_its_own_keywords(power):
    with pytest.raises(ValueError, match=r"cycles='7D' is not a number.* in points"):
        power.drop_vars("time").cpsi.infer("time", cycles="7D")
    with pytest.raises(ValueError, match="relative differs from the detection's"):
        power.cpsi.infer(power.cpsi.detect("time"), relative=True)


@pytest.mark.parametrize("n_points", [2, 5, 13, 40])
@pytest.mark.parametrize("settings", [{}, {"trend": True, "relative": True}])
def test_tiny_empty_and_exact_series_give_finite_numbers(n_points, settings):
    values = np.random.default_rng(1).normal(size=(6, n_points))
    values[0], values[1], values[2], values[3, 1:] = np.nan, 7, np.arange(n_points), np.nan
    data = xr.DataArray(values, dims=("row", "point"))
    result = data.cpsi.infer("point", **settings)
    assert np.isfinite(result.cpsi.table()[NUMBERS].to_numpy(float)).all()
    assert np.isfinite(result.cpsi.background(data)[4:]).all()
