"""The points that an analysis skipped, in its mask, its segments and its figures."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpsi

CLEAN = xcpsi.simulate(8, 300, n_chromosomes=2, effect=3, missing=0.02, seed=1)["signal"]
SPIKES = xr.zeros_like(CLEAN, bool)
SPIKES.values[[0, 0, 5], [31, 450, 222]] = True
SIGNAL = CLEAN.where(~SPIKES, 12.0)
SETTINGS = {"by": "chromosome", "noise": xcpsi.Noise(), "outliers": "skip"}


@pytest.fixture(scope="module", params=[(None, "grid"), (10, "pairs")], ids=str)
def result(request):
    window, layout = request.param
    return SIGNAL.cpsi.infer("probe", window=window, layout=layout, **SETTINGS)


def test_the_mask_has_the_form_of_the_data(result):
    mask = result.cpsi.skipped(SIGNAL)
    assert mask.values[SPIKES].all() and mask.sum() == result.attrs["n_skipped"] < 6
    assert not mask.values[SIGNAL.isnull()].any()
    lazy = result.cpsi.skipped(SIGNAL[::-1].T.chunk(probe=100))
    assert lazy.chunks and lazy.dtype == bool
    xr.testing.assert_identical(lazy.compute(), mask[::-1].T)


def test_a_dataset_gets_a_dataset():
    sensors = SIGNAL.to_dataset("patient")
    mask = sensors.cpsi.detect("probe", **SETTINGS).cpsi.skipped(sensors)
    assert list(mask) == list(sensors) and mask["P1"][31] and not mask["P2"][31]


@pytest.mark.parametrize("data", [SIGNAL, SIGNAL.chunk(probe=100)], ids=["in memory", "chunked"])
def test_nothing_is_skipped_where_outliers_are_kept(data):
    mask = data.cpsi.detect("probe", window=10, noise=xcpsi.Noise()).cpsi.skipped(data)
    assert mask.chunks == data.chunks and mask.shape == data.shape and not mask.any()


def test_skipping_is_the_same_as_blanking(result):
    blanked = SIGNAL.where(~result.cpsi.skipped(SIGNAL))
    settings = SETTINGS | {"outliers": "keep", "window": result.attrs.get("window")}
    expected = blanked.cpsi.infer("probe", **settings).cpsi.segments(blanked)
    pd.testing.assert_frame_equal(result.cpsi.segments(SIGNAL), expected)


def test_groups_that_were_run_apart_are_judged_apart():
    data = SIGNAL.where(SIGNAL["chromosome"] == 1, SIGNAL / 4)
    parts = [part for _, part in data.groupby("chromosome")]
    results = [part.cpsi.infer("probe", by="chromosome", layout="pairs") for part in parts]
    masks = [each.cpsi.skipped(part) for each, part in zip(results, parts, strict=True)]
    joined = xr.concat(results, "pair", data_vars="minimal")
    xr.testing.assert_identical(joined.cpsi.skipped(data), xr.concat(masks, "probe"))
    kept = parts[1].cpsi.infer("probe", by="chromosome", layout="pairs", outliers="keep")
    mixed = xr.concat([results[0], kept], "pair", data_vars="minimal")
    assert not mixed.cpsi.skipped(parts[1]).any()
    assert masks[0].any() and masks[1].any()
    expected = xr.concat([masks[0], xr.zeros_like(masks[1])], "probe")
    xr.testing.assert_identical(mixed.cpsi.skipped(data), expected)


def test_traces_cross_the_skipped_points_out(result):
    (trace,) = result.cpsi.plot(SIGNAL, components="P1", group=1)
    assert np.isnan(trace.get_ydata()[31])
    crosses = trace.axes.collections[1].get_offsets()
    assert [trace.get_xdata()[31], np.nanmin(trace.get_ydata())] == pytest.approx(crosses[0].data)


def test_the_noise_check_shows_what_was_skipped_and_the_assumed_tails():
    heavy = CLEAN.copy(data=np.random.default_rng(0).standard_t(5, CLEAN.shape)).where(~SPIKES, 30)
    result = heavy.cpsi.detect("probe", by="chromosome")
    _, axes = plt.subplots(1, 4)
    result.cpsi.plot_noise(heavy, ax=axes)
    texts = [text.get_text() for text in axes[3].get_legend().get_texts()]
    assert f"skipped: {result.attrs['n_skipped']} of 4,800 points" in texts
    normal, assumed = axes[2].lines[1].get_data()
    assert assumed[0] < normal[0] < 0 < normal[-1] < assumed[-1]
