"""What the figures draw, read back from their artists."""

import dask.array
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import to_rgba
from matplotlib.dates import date2num

import xcpsi
from tests.test_dask import Store
from tests.test_inputs import LABELS
from xcpsi._plots.style import SIGNIFICANT

NAMES = ["$5 or $6^^", "_hidden", "c", "d"]
SIGNAL = xcpsi.simulate(4, 80, n_chromosomes=2, effect=3, fraction=0.5, missing=0.05)["signal"]
SIGNAL = SIGNAL.assign_coords(patient=NAMES)
SETTINGS = {"window": 8, "by": "chromosome", "noise": xcpsi.Noise()}


@pytest.fixture(scope="module")
def result():
    return SIGNAL.cpsi.infer("probe", n_changepoints=3, **SETTINGS)


def row_labels(ax):
    ax.figure.canvas.draw()
    return [label.get_text() for label in ax.get_yticklabels()]


def test_traces_mark_both_verdicts_at_each_pair(result):
    _, ax = plt.subplots()
    lines = result.cpsi.plot(SIGNAL, group=2, ax=ax)
    rows = result.cpsi.table().query("chromosome == 2")
    rings, dots = ax.collections[-2:]
    megabases = (rows["position"] + rows["position_before"]) / 2e6
    np.testing.assert_allclose(
        dots.get_offsets(), np.c_[megabases, rows["patient"].map(NAMES.index)]
    )
    for colors, name in ((rings.get_edgecolors(), "p_naive"), (dots.get_facecolors(), "p_value")):
        assert list((colors == to_rgba(SIGNIFICANT)).all(axis=1)) == list(rows[name] < 0.05)
    assert len(lines) == 4 and row_labels(ax) == NAMES and "Mb" in ax.get_xlabel()


def test_the_heat_map_shows_the_values_and_the_significant_pairs(result):
    image = result.cpsi.plot(SIGNAL, kind="heatmap", components=["d", "c"])
    centres = ((np.arange(160) + 0.5) / 160 * image.get_array().shape[1]).astype(int)
    np.testing.assert_array_equal(image.get_array().filled(np.nan)[:, centres], SIGNAL[[3, 2]])
    n_marked = sum(len(marks.get_offsets()) for marks in image.axes.collections[1:3])
    assert n_marked == (result["p_value"].sel(patient=["c", "d"]) < 0.05).sum()
    assert [label.get_text() for label in image.axes.get_xticklabels()] == ["1", "2"]


def test_a_part_of_a_result_is_matched_by_label(result):
    for part in (result.sel(patient=["d", "c"]), result.sel(patient="d")):
        rows = part.cpsi.table()
        dots = part.cpsi.plot(SIGNAL.T)[0].axes.collections[-2]
        assert list(dots.get_offsets()[:, 1]) == list(rows["patient"].map(NAMES.index))


@pytest.mark.parametrize("kind", ["traces", "heatmap"])
def test_long_chunked_series_are_binned(kind, monkeypatch):
    monkeypatch.setattr("xcpsi._plots.binning._SLAB_VALUES", 30_000)
    cohort = xcpsi.simulate(2, 60_000, effect=50, fraction=1)
    data = cohort["signal"].chunk(probe=7000)
    drawn = data.cpsi.detect("probe", window=10, noise=xcpsi.Noise()).cpsi.plot(data, kind=kind)
    if kind == "traces":
        assert len(drawn[0].get_xdata()) == 4000
    else:
        np.testing.assert_allclose(
            drawn.get_array()[:, 100::400], cohort["truth"][:, 3000::12_000], atol=1
        )


@pytest.mark.parametrize("kind", [kind for kind in LABELS if kind != "big-endian"])
def test_every_figure_takes_every_label_type(kind):
    data = xr.DataArray(
        SIGNAL.values[:, :60], {"row": LABELS[kind](4), "point": LABELS[kind](60)}, ("row", "point")
    )
    result = data.cpsi.infer("point", window=8, n_changepoints=1, noise=xcpsi.Noise())
    ax = result.cpsi.plot(data)[0].axes
    if kind in ("datetime", "zoned"):
        assert ax.lines[0].get_xdata()[0] == pytest.approx(date2num(LABELS[kind](1)[0]), abs=1e-9)
    row = LABELS[kind](4)[int(result["selected"].argmax(...)["row"])]
    for drawn in (
        ax,
        result.cpsi.plot_effects(),
        result.cpsi.plot_test(data, 0, row),
        result.cpsi.plot_noise(data)[0],
    ):
        drawn.figure.canvas.draw()


def test_the_forest_plot_has_every_interval_and_cuts_endless_ones(result):
    endless = result.assign(ci_low=result["ci_low"].where(result["chromosome"] == 1, -np.inf))
    intervals = endless.cpsi.plot_effects()
    ends, rows = np.array(intervals.get_segments())[:, :, 0], endless.cpsi.table()
    assert len(ends) == len(rows) and np.isfinite(ends).all()
    inside = (rows["ci_high"] - rows["effect"]) < 4 * rows["std_error"]
    np.testing.assert_allclose(ends[inside, 1], rows["ci_high"][inside])
    assert row_labels(intervals.axes)[0].startswith(rows["patient"][0])
    assert len(result.cpsi.plot_effects(group=1, components="c").get_segments()) == len(
        rows.query("chromosome == 1 and patient == 'c'")
    )


def test_the_drawn_density_gives_the_p_value(result):
    row = result.cpsi.table().query("0.02 < p_value").iloc[0]
    shape = result.cpsi.plot_test(SIGNAL.chunk(probe=30), row["changepoint"], row["patient"])
    x, density = np.concatenate([path.vertices[:-1] for path in shape.get_paths()]).T
    mass = np.cumsum(np.diff(x, prepend=x[0]) * (density + np.roll(density, 1)) / 2)
    below = np.interp(row["effect"], x, mass) / mass[-1]
    assert 2 * min(below, 1 - below) == pytest.approx(row["p_value"], rel=0.01)


@pytest.mark.parametrize("stated_std", [1, 0.5])
def test_the_noise_check_tells_a_right_model_from_a_wrong_one(stated_std):
    signal = xcpsi.simulate(20, 2000, rho=0.6, effect=9)["signal"]
    noise = xcpsi.Noise(stated_std, 0.6)
    detection = signal.cpsi.detect("probe", window=8, n_changepoints=2, noise=noise)
    data, model, _, away = detection.cpsi.plot_noise(signal)
    np.testing.assert_allclose(model.get_ydata(), (1 - 0.6 ** model.get_xdata()) / 0.4)
    np.testing.assert_allclose(data.get_ydata() * stated_std**2, model.get_ydata(), rtol=0.05)
    assert np.polyfit(*away.get_data(), 1)[0] * stated_std == pytest.approx(1, abs=0.1)


def test_the_noise_check_of_one_component_reads_only_a_sample(monkeypatch):
    monkeypatch.setattr("xcpsi._engine.noise.estimating._SAMPLE_VALUES", 100_000)
    signal = xcpsi.simulate(20, 50_000)["signal"]
    detection = signal.cpsi.detect("probe", window=8, noise=xcpsi.Noise())
    store = Store(signal.values)
    stored = dask.array.from_array(store, (20, 100), name=False, meta=np.empty((0, 0)))
    detection.cpsi.plot_noise(signal.copy(data=stored), components="P01")
    assert 0 < store.n_read < signal.size / 4


def test_labels_in_a_legend_are_shown_as_typed(result):
    ax = result.cpsi.plot_noise(SIGNAL)[0].axes
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().get_texts()][2:] == NAMES


@pytest.mark.parametrize(
    "data", [SIGNAL, SIGNAL[0], SIGNAL * np.nan], ids=["cohort", "one series", "all missing"]
)
def test_an_empty_result_is_drawn(data):
    empty = data.cpsi.infer("probe", penalty=1e6, **SETTINGS)
    drawn = [
        empty.cpsi.plot(data)[0],
        empty.cpsi.plot(data, kind="heatmap"),
        empty.cpsi.plot(data, kind="fitted"),
        empty.cpsi.plot_frequency(data)[0],
        empty.cpsi.plot_frequency(data, kind="steps")[0],
        empty.cpsi.plot_effects(),
    ]
    assert [artist.axes.get_title("right") for artist in drawn] == ["No changes"] * 6
    for artist in (*drawn, empty.cpsi.plot_noise(data)[0]):
        artist.figure.canvas.draw()


def test_problems_become_rows():
    data = xr.concat([SIGNAL, -SIGNAL], pd.Index(["up", "down"], name="run"))
    result = data.cpsi.infer("probe", component_dim="patient", **SETTINGS)
    ax = result.cpsi.plot(data, components={"run": "down", "patient": ["c", "d"]})[0].axes
    assert row_labels(ax) == ["down, c", "down, d"]
    row = result.cpsi.table().iloc[-1]
    shape = result.cpsi.plot_test(data, row["changepoint"], dict(row[["run", "patient"]]))
    assert shape.axes.lines[-1].get_xdata()[0] == pytest.approx(row["effect"])


def test_bad_requests(result):
    for request, message in [
        ({"kind": "bars"}, "kind='bars'"),
        ({"group": 7}, r"group=\['7'\] is not among 1, 2"),
        ({"components": "e"}, r"components=\['e'\] is not among"),
        ({"x": "patient"}, "x='patient' is not a coordinate"),
    ]:
        with pytest.raises(ValueError, match=message):
            result.cpsi.plot(SIGNAL, **request)
    with pytest.raises(ValueError, match="must name one selected pair"):
        result.cpsi.plot_test(SIGNAL, 99)
    with pytest.raises(ValueError, match="does not come from this data"):
        result.cpsi.plot_test(-SIGNAL, *result.cpsi.table().loc[0, ["changepoint", "patient"]])


def test_positions_that_restart_are_no_axis_for_one_sequence():
    signal = xcpsi.simulate(2, 100, n_chromosomes=3)["signal"]
    (line, _) = signal.cpsi.detect("probe", noise=xcpsi.Noise()).cpsi.plot(signal)
    assert (np.diff(line.get_xdata()) > 0).all()
