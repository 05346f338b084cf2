"""Fitted levels, intervals, gaps, shares and stretches, read back from the figures."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import LineCollection, PolyCollection

import xcpsi

# Of six rows, three gain and one loses over the points 40 to 79.
STEPS = np.array([3, 3, 3, -3, 0, 0])[:, None] * (np.arange(200) // 40 == 1)
POSITION = np.arange(200.0) + 50 * (np.arange(200) >= 120)  # with a gap
SIGNAL = xr.DataArray(
    STEPS + np.random.default_rng(0).normal(0, 0.5, STEPS.shape),
    {"row": list("abcdef"), "position": POSITION},
)
NOISE = xcpsi.Noise(0.5)


@pytest.fixture(scope="module", params=[(None, "grid"), (None, "pairs"), (10, "pairs")], ids=str)
def result(request):
    window, layout = request.param
    return SIGNAL.cpsi.infer("position", window=window, layout=layout, noise=NOISE)


def artists(ax, kind):
    return [each for each in ax.collections if type(each) is kind]


def test_traces_show_the_fitted_levels_and_break_at_the_gap(result):
    (trace,) = result.cpsi.plot(SIGNAL, components="a")
    x, heights = trace.get_data()
    assert list(np.flatnonzero(np.isnan(heights))) == [120]
    to_height = np.polynomial.Polynomial.fit(SIGNAL[0], np.delete(heights, 120), 1)
    before, after = artists(trace.axes, LineCollection)[0].get_segments()
    assert (before[-1, 0], after[0, 0]) == (x[119], x[121])
    drawn = np.interp(POSITION, *np.concatenate([before, after]).T)
    np.testing.assert_allclose(drawn, to_height(result.cpsi.fitted(SIGNAL)[0]), atol=1e-9)


def test_no_fit_is_drawn_where_a_row_has_no_data():
    data = SIGNAL.copy()
    data[0, :10] = data[0, 50:70] = data[0, 90] = data[0, 170:] = np.nan
    result = data.cpsi.infer("position", noise=NOISE)
    (trace,) = result.cpsi.plot(data, components="a")
    pieces = artists(trace.axes, LineCollection)[0].get_segments()
    assert [(p[0, 0], p[-1, 0]) for p in pieces] == [(10, 49), (70, 119), (170, 219)]
    image = result.cpsi.plot(data, kind="fitted")
    left, right = image.get_extent()[:2]
    columns = ((np.array([5, 30, 60, 90, 240]) - left) / (right - left) * 2000).astype(int)
    assert image.get_array().mask[:2, columns].tolist() == [[1, 0, 1, 0, 1], [0] * 5]
    rises, _ = result.cpsi.plot_frequency(data)
    np.testing.assert_allclose(share_at(rises, [45, 60]), [3 / 6, 2 / 5])


def test_marks_stand_clear_of_the_traces(result):
    lines = result.cpsi.plot(SIGNAL)
    ax = lines[0].axes
    ax.figure.canvas.draw()
    rings = ax.collections[-2]
    centres = rings.get_offset_transform().transform(rings.get_offsets())[:, 1]
    radius = rings.get_sizes()[0] ** 0.5 / 2 * ax.figure.dpi / 72
    drawn = np.concatenate([ax.transData.transform(line.get_xydata())[:, 1] for line in lines])
    assert np.nanmin(np.abs(drawn[:, None] - centres)) > radius


@pytest.mark.parametrize("kind", ["heatmap", "fitted"])
@pytest.mark.parametrize("sign", [1, -1])
def test_colours_are_centred_on_zero_only_for_data_of_both_signs(result, kind, sign):
    low, high = result.cpsi.plot(SIGNAL, kind=kind).get_clim()
    assert low == -high
    data = sign * (SIGNAL[:3] + 2)
    image = data.cpsi.infer("position", noise=NOISE).cpsi.plot(data, kind=kind)
    low, high = image.get_clim()
    assert data.min() <= low < high <= data.max() and high - low > 2.5


def test_traces_show_the_interval_of_each_significant_location():
    data = SIGNAL - 0.6 * STEPS
    result = data.cpsi.infer("position", noise=NOISE)
    rows = result.cpsi.table(alpha=0.05)
    (bands,) = artists(result.cpsi.plot(data)[0].axes, PolyCollection)
    ends = [path.get_extents().intervalx for path in bands.get_paths()]
    assert (rows["position_low"] < rows["position_high"]).any()
    np.testing.assert_array_equal(ends, np.c_[rows["position_low"] - 1, rows["position_high"]])


def test_a_point_between_two_missing_ones_is_marked():
    sparse = SIGNAL.where(xr.DataArray(np.arange(200) % 2 == 0, dims="position"))
    trace = sparse.cpsi.detect("position", noise=NOISE).cpsi.plot(sparse)[0]
    assert trace.get_markevery().sum() == 100


def test_the_heat_map_of_fitted_means(result):
    image = result.cpsi.plot(SIGNAL, kind="fitted")
    left, right = image.get_extent()[:2]
    pixels = image.get_array().filled(np.nan)
    columns = ((np.append(POSITION, 145) - left) / (right - left) * pixels.shape[1]).astype(int)
    np.testing.assert_allclose(pixels[:, columns[:-1]], result.cpsi.fitted(SIGNAL))
    assert np.isnan(pixels[:, columns[-1]]).all()


def test_many_changes_become_hairlines(result, monkeypatch):
    monkeypatch.setattr("xcpsi._plots.heatmap._MOST_TRIANGLES", 3)
    (ticks,) = result.cpsi.plot(SIGNAL, kind="heatmap").axes.collections
    assert len(ticks.get_segments()) == len(result.cpsi.table(alpha=0.05))


def share_at(patch, x):
    values, edges, _ = patch.get_data()
    return abs(values[np.searchsorted(edges, x) - 1])


@pytest.mark.parametrize("tested", [False, True])
def test_the_shares_that_rise_and_fall(result, tested):
    result = result if tested else SIGNAL.cpsi.detect("position", noise=NOISE, penalty=30)
    rises, falls = result.cpsi.plot_frequency(SIGNAL)
    np.testing.assert_allclose(share_at(rises, [20, 60, 145, 200]), [0, 3 / 6, np.nan, 0])
    np.testing.assert_allclose(share_at(falls, [20, 60, 145, 200]), [0, 1 / 6, np.nan, 0])
    assert share_at(result.cpsi.plot_frequency(SIGNAL, threshold=4)[0], 60) == 0
    rises, falls = result.cpsi.plot_frequency(SIGNAL, kind="steps", threshold=1)
    np.testing.assert_allclose(share_at(rises, [39.5, 60, 79.5]), [3 / 6, 0, 1 / 6])
    np.testing.assert_allclose(share_at(falls, [39.5, 60, 79.5]), [1 / 6, 0, 3 / 6])


def test_each_test_shows_its_two_stretches(result):
    for row in result.cpsi.table()[::2].itertuples():
        _, axes = plt.subplots(1, 2)
        result.cpsi.plot_test(SIGNAL, row.changepoint, row.row, ax=axes)
        before, after = (each.get_segments()[0] for each in artists(axes[0], LineCollection))
        assert after[0, 1] - before[0, 1] == pytest.approx(row.effect)
        for (left, right), side in ((before[:, 0], "before"), (after[:, 0], "after")):
            inside = np.flatnonzero((left < POSITION) & (right > POSITION))
            assert list(inside) == list(
                range(getattr(row, f"{side}_start"), getattr(row, f"{side}_stop"))
            )
        plt.close()


def test_the_drawn_density_gives_the_p_value_without_a_window():
    result = SIGNAL.cpsi.infer("position", noise=NOISE, penalty=5)
    row = result.cpsi.table().query("0.02 < p_value < 0.9").iloc[0]
    shape = result.cpsi.plot_test(SIGNAL, row["changepoint"], row["row"])
    x, density = np.concatenate([path.vertices[:-1] for path in shape.get_paths()]).T
    mass = np.cumsum(np.diff(x, prepend=x[0]) * (density + np.roll(density, 1)) / 2)
    low, high = np.interp([-abs(row["effect"]), abs(row["effect"])], x, mass) / mass[-1]
    assert 1 - (high - low) == pytest.approx(row["p_value"], rel=0.02)


def test_a_test_needs_all_the_series_that_took_part():
    part = SIGNAL.cpsi.infer("position", noise=NOISE).sel(row=["a", "b"])
    changepoint = part.cpsi.table(alpha=0.05)["changepoint"][0]
    part.cpsi.plot_test(SIGNAL, changepoint, "a")
    with pytest.raises(ValueError, match="Pass the whole array"):
        part.cpsi.plot_test(SIGNAL[:2], changepoint, "a")


@pytest.mark.parametrize("known", [False, True])
def test_the_noise_check_shows_the_level_along_the_sequence(known):
    std = xr.DataArray(np.repeat([1.0, 3.0], 600), dims="time")
    data = (
        xr.DataArray(np.random.default_rng(0).normal(size=(12, 1200)), dims=("row", "time")) * std
    )
    noise = xcpsi.Noise(std if known else 5**0.5)
    _, axes = plt.subplots(1, 4)
    data.cpsi.detect("time", noise=noise, penalty=100).cpsi.plot_noise(data, ax=axes)
    x, observed = axes[3].lines[0].get_data()
    truth = np.where(x < 600, 1, 3) / 5**0.5
    np.testing.assert_allclose(observed, truth, rtol=0.2)
    np.testing.assert_allclose(axes[3].patches[0].get_data().values, truth if known else 1)


def test_bad_requests(result):
    with pytest.raises(ValueError, match="kind='bars'"):
        result.cpsi.plot_frequency(SIGNAL, kind="bars")
    with pytest.raises(ValueError, match="threshold=-1"):
        result.cpsi.plot_frequency(SIGNAL, threshold=-1)
    with pytest.raises(ValueError, match="not one Axes or a pair"):
        result.cpsi.plot_test(SIGNAL, 0, ax=plt.subplots(1, 3)[1])
