"""The bound for all pairs of stretches, and the changes that it makes plain."""

from itertools import pairwise, product

import numpy as np
import pytest
from scipy.stats import norm

import xcpsi
from benchmarks import plain_changes
from tests.helpers import matrix_array
from tests.segment_oracle import LADDER, SegmentOracle, bound_factor
from tests.test_segment_oracle import KINDS, STRETCHES, random_noise
from xcpsi._core.segments.bound import Bound

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def staircase(seed, kind, gaps):
    """Steps too close for the segmentation's tests, whose stretches end at the next one."""
    rng = np.random.default_rng([seed, KINDS.index(kind), gaps])
    noise, xi, sigmas = random_noise(rng, kind, 3, 90)
    mixed = np.linalg.cholesky(xi) @ rng.normal(size=(3, 90))
    data = np.einsum("ist,it->is", np.linalg.cholesky(sigmas), mixed)
    for row, place in product(range(3), rng.integers(5, 80, 2)):
        for later in (0, 4, 8):
            data[row, place + later :] += rng.uniform(0.5, 3) * np.sqrt(sigmas[row][0, 0])
    data[rng.random(data.shape) < 0.2 * gaps] = np.nan
    return data, noise, SegmentOracle(xi, sigmas, 3, 32)


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_no_contrast_beyond_the_bound_is_left_between_two_calls(kind, gaps):
    n_scanned = 0
    for seed in range(3):
        data, noise, oracle = staircase(seed, kind, gaps)
        table = matrix_array(data).cpsi.infer("point", noise=noise, max_window=32).cpsi.table(0.05)
        for row in range(3):
            calls, points = table[table["row"] == row], np.flatnonzero(~np.isnan(data[row]))
            factor, proposed = bound_factor(len(points), 32), oracle.stretches(data, row)
            for call in calls[calls["by_bound"]].itertuples():
                stretches = tuple(getattr(call, name) for name in STRETCHES)
                effect, std_error, _ = oracle.line(data, row, stretches)
                assert (call.effect, call.std_error) == pytest.approx((effect, std_error))
                assert call.p_value == pytest.approx(factor * 2 * norm.sf(abs(effect / std_error)))
                n_scanned += stretches not in proposed
            rungs = [rung for rung in LADDER if 3 <= rung <= oracle.scaling.max_windows[row]]
            knots = [0, *np.searchsorted(points, calls["location"]), len(points)]
            for (start, stop), before, after in product(pairwise(knots), rungs, rungs):
                for knot in range(start + before, stop - after + 1):
                    ends = points[[knot - before, knot, knot, knot + after - 1]] + [0, 0, 0, 1]
                    effect, std_error, _ = oracle.line(data, row, ends)
                    assert factor * 2 * norm.sf(abs(effect / std_error)) > 0.05
    assert n_scanned


def test_the_bound_counts_every_pair_of_stretches_that_is_reported():
    """Each has the shape of one of two families, of which `bound_factor` counts all."""
    values = np.random.default_rng(0).normal(size=(150, 120)).cumsum(axis=1) / 2
    table = (
        matrix_array(values).cpsi.infer("point", noise=xcpsi.Noise(), max_window=20).cpsi.table()
    )
    rungs, shapes = [*(rung for rung in LADDER if rung < 20), 20], set()
    for before, after in product(rungs, rungs):
        gap = min(before, after) // 4
        shapes |= {
            (before, 0, after),
            (before - gap, 2 * gap, after - gap),
        }
    assert set(map(tuple, np.diff(table[STRETCHES].to_numpy()).tolist())) <= shapes
    assert 120 * len(shapes) / 0.01 <= bound_factor(120, 20)


@pytest.fixture(scope="module")
def ramps():
    rng = np.random.default_rng(1)
    heights = rng.choice([0, 0.6, 1, 4], (300, 1))
    return matrix_array(
        rng.standard_t(7, (300, 300)) + heights * np.clip(np.arange(300) / 9 - 16, 0, 1)
    )


@pytest.mark.parametrize("confidence", [0.8, 0.95])
@pytest.mark.parametrize("noise", [None, xcpsi.Noise(1.18)], ids=["estimated", "given"])
def test_intervals_agree_with_the_p_values_and_keep_within_the_band(ramps, noise, confidence):
    settings = {"noise": noise, "confidence": confidence, "component_dim": (), "penalty": 7}
    rows = ramps.cpsi.infer("point", **settings).cpsi.table()
    excludes_zero = (rows["ci_low"] > 0) | (rows["ci_high"] < 0)
    assert (excludes_zero == (rows["p_value"] < 1 - confidence)).all()
    assert rows["effect"].between(rows["ci_low"], rows["ci_high"]).all()
    assert 0.1 < rows["by_bound"].mean() < 0.9
    if noise is not None:
        band = norm.isf((1 - confidence) / 2 / bound_factor(300, 192))
        widths = (rows["ci_high"] - rows["ci_low"]) / rows["std_error"]
        assert widths.max() == pytest.approx(2 * band)


def test_the_band_ends_where_the_bound_rejects_whatever_the_tails():
    rng = np.random.default_rng(2)
    shapes = np.stack([rng.normal(0, 2, 500), 10 ** rng.uniform(-4, 3, 500)], axis=1)
    bound = Bound(rng.uniform(8, 25, 500), shapes)
    for end in bound.band(0.05).T:
        np.testing.assert_allclose(np.exp(bound.log_p(end)), 0.05, rtol=1e-3)


def test_detect_lists_the_same_pairs_in_any_layout_and_chunks(ramps):
    data = ramps[:40] + 25 * np.sin(np.arange(300) / 60) + 30 * (np.arange(300) >= 77)
    expected = data.cpsi.infer("point").cpsi.table()
    assert (expected["location"] == 77).sum() == 40
    for layout, array in product(("grid", "pairs"), (data, data.chunk(row=7, point=64))):
        found = array.cpsi.detect("point", layout=layout).cpsi.table()
        assert found[["row", "location", "score"]].equals(expected[["row", "location", "score"]])


def test_large_steps_are_significant_wherever_they_lie_in_their_regions():
    rng = np.random.default_rng(3)
    data = matrix_array(rng.normal(size=(400, 400)) + 4 * (np.arange(400) >= 190))
    rows = data.cpsi.infer("point", component_dim=()).cpsi.table(0.05)
    rows = rows[(rows["location"] - 190).abs() <= 3]
    widths = (rows["ci_high"] - rows["ci_low"]) / rows["std_error"]
    assert rows["row"].nunique() == 400 and widths.median() < 4.5 and widths.max() < 15
    assert plain_changes.lone_steps(600, rng, 8)["found"] >= 0.99


@pytest.mark.parametrize(
    ("baseline", "height"), [("a line", 12), ("a curve", 12), ("a random walk", 20)]
)
def test_sharp_jumps_on_drift_are_found(baseline, height):
    figures = plain_changes.jumps(40, np.random.default_rng(4), baseline, height)
    assert figures["found"] >= 0.95 and figures["strays"] <= 0.2


def test_a_spike_is_no_jump():
    values = np.random.default_rng(5).normal(size=(50, 200)).cumsum(axis=1)
    values[:, 100] += 12
    noise = xcpsi.Noise(std=np.sqrt(1 / (1 - 0.999**2)), rho=0.999)
    rows = matrix_array(values).cpsi.infer("point", noise=noise, component_dim=()).cpsi.table(0.05)
    assert (rows["location"] - 100).abs().le(1).sum() <= 5


def test_a_smooth_trend_is_left_to_the_bound(monkeypatch):
    """The search of its lines would take a hundred times as long as the rest."""
    monkeypatch.delattr("xcpsi._core.segments.estimates.regions_within")
    rows = (
        matrix_array(np.arange(6000.0)[None])
        .cpsi.infer("point", noise=xcpsi.Noise(8000))
        .cpsi.table()
    )
    assert len(rows) and rows["by_bound"].all()


@pytest.mark.slow
@pytest.mark.parametrize(("spread", "least_gain"), [(0, 0.12), (12, -0.04)])
def test_a_cohort_helps_where_changes_coincide_and_does_no_harm_nearby(spread, least_gain):
    figures = plain_changes.staggered(400, np.random.default_rng(6), 1, spread)
    assert figures["found"] - figures["found in each row alone"] >= least_gain


def test_plot_test_shows_which_test_decided(ramps):
    data = ramps[:30]
    result = data.cpsi.infer("point", noise=xcpsi.Noise(1.18))
    for by_bound, rows in result.cpsi.table(0.05).groupby("by_bound"):
        pair = rows.iloc[0]
        ax = result.cpsi.plot_test(data, pair["changepoint"], pair["row"]).axes
        legend = " ".join(text.get_text() for text in ax.get_legend().get_texts())
        assert ("bound" in legend) == ("by the bound" in ax.get_xlabel()) == by_bound
        assert ("given selection" in legend) != by_bound
    assert by_bound
