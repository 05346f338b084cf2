"""The detector without a window against exhaustive search, and against reruns along each line."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import toeplitz
from scipy.stats import norm

import xcpsi
from tests.helpers import matrix_array, random_covariance
from tests.segment_oracle import SegmentOracle, bound_factor, exhaustive_search, optimal_partition
from xcpsi._engine import dispatch
from xcpsi._engine.job import Pair
from xcpsi._labelled.inputs.layout import layout_of
from xcpsi._labelled.inputs.settings import Settings
from xcpsi._labelled.preparation.prepare import prepare

STRETCHES = ["before_start", "before_stop", "after_start", "after_stop"]
KINDS = ["white", "ar1", "by point", "dense", "dense, correlated at 0.6"]


def random_noise(rng, kind, n_rows, n_points):
    """A model, the rows' correlation, and each row's covariance."""
    if kind.startswith("dense"):
        xi, sigma = random_covariance(rng, n_rows), random_covariance(rng, n_points)
        if kind != "dense":
            xi, sigma = 0.6 + 0.4 * np.eye(n_rows), toeplitz(0.4 ** np.arange(n_points))
        spread = np.sqrt(np.diagonal(xi))
        sigmas = spread[:, None, None] ** 2 * sigma
        return xcpsi.Noise.from_covariance(xi, sigma), xi / spread / spread[:, None], sigmas
    rho = rng.uniform(-0.5, 0.8, n_rows) * (kind != "white")
    std = rng.uniform(0.5, 2, (n_rows, n_points if kind == "by point" else 1))
    along = std * np.ones(n_points)
    sigmas = [
        np.outer(s, s) * toeplitz(r ** np.arange(n_points)) for s, r in zip(along, rho, strict=True)
    ]
    given = matrix_array(std) if kind == "by point" else xr.DataArray(std[:, 0], dims="row")
    return xcpsi.Noise(given, xr.DataArray(rho, dims="row")), np.eye(n_rows), sigmas


def random_case(seed, kind, gaps, most_points):
    rng = np.random.default_rng([seed, KINDS.index(kind), gaps])
    n_rows, n_points = rng.integers(1, 7), rng.integers(most_points // 2, most_points + 1)
    noise, xi, sigmas = random_noise(rng, kind, n_rows, n_points)
    mixed = np.linalg.cholesky(xi) @ rng.normal(size=(n_rows, n_points))
    data = np.einsum("ist,it->is", np.linalg.cholesky(sigmas), mixed)
    for location in rng.integers(1, n_points, 2):
        data[:, location:] += rng.choice([0, 2, -3, 6], (n_rows, 1))
    if gaps:
        data[rng.random(data.shape) < 0.15] = np.nan
        data[rng.integers(n_rows), n_points // 3 : n_points // 2] = np.nan
        data[:, rng.integers(n_points)] = np.nan
    settings = {
        "min_size": int(rng.choice([1, 2, 3, 5])),
        "max_window": int(rng.choice([1, 5, 8, 100])),
        "penalty": rng.choice([None, 1.5, 4.0]),
    }
    return data, noise, settings, SegmentOracle(xi, sigmas, **settings)


def stretches_by_row(result, n_rows):
    rows = result.cpsi.table()
    return [
        list(map(tuple, rows.loc[rows["row"] == row, STRETCHES].values)) for row in range(n_rows)
    ]


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("search", "most_points", "n_cases"), [(exhaustive_search, 11, 4), (optimal_partition, 400, 3)]
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_segmentation_is_the_best(search, most_points, n_cases, kind, gaps):
    n_changes = 0
    for seed in range(n_cases):
        data, noise, settings, oracle = random_case(seed, kind, gaps, most_points)
        result = matrix_array(data).cpsi.detect("point", noise=noise, **settings)
        expected = [oracle.stretches(data, row, search) for row in range(len(data))]
        assert stretches_by_row(result, len(data)) == expected
        n_changes += sum(map(len, expected))
    assert n_changes


def check_regions(data, noise, settings, oracle, rng, n_pairs=2, n_probes=12):
    """Rerun the whole detector on both sides of every edge, and at random places."""
    labelled = matrix_array(data)
    rows = labelled.cpsi.infer("point", noise=noise, **settings).cpsi.table()
    prepared = prepare(
        layout_of(labelled, "point", None), Settings(**settings), noise, None, 0.95, False
    )
    truncation = partial(dispatch.truncation, prepared.job, prepared.runner)
    proposed = [oracle.stretches(data, row) for row in range(len(data))]
    pairs = [
        pair
        for pair in rows.to_dict("records")
        if tuple(pair[name] for name in STRETCHES) in proposed[pair["row"]]
    ]
    chosen = [pairs[index] for index in rng.permutation(len(pairs))[:n_pairs]]
    for pair in chosen:
        row, stretches = pair["row"], tuple(pair[name] for name in STRETCHES)
        effect, std_error, direction = oracle.line(data, row, stretches)
        assert (pair["effect"], pair["std_error"]) == pytest.approx((effect, std_error), rel=1e-9)
        observed, reach = effect / std_error, abs(effect) + 10 * std_error
        region = truncation(Pair(0, pair["location"], row), (-reach, reach)).region / std_error
        edges = region[np.abs(region) < 0.999 * reach / std_error]
        probes = [
            *(edges - 1e-6),
            *(edges + 1e-6),
            *rng.uniform(-1, 1, n_probes) * reach / std_error,
        ]
        for z in probes:
            selected = stretches in oracle.stretches(data + (z - observed) * direction, row)
            assert selected == ((region[:, 0] < z) & (z < region[:, 1])).any()
        if abs(observed) < 20:
            sizes = np.concatenate([region, -region[:, ::-1]])
            whole, tails = (-np.diff(norm.sf(sizes.clip(low))).sum() for low in (0, abs(observed)))
            factor = bound_factor(np.isfinite(data[row]).sum(), settings["max_window"])
            bound = factor * 2 * norm.sf(abs(observed))
            # Under 1e-12, the bound is not improved on.
            given = tails / whole if bound > 1e-12 else np.inf
            assert pair["p_value"] == pytest.approx(min(given, bound), rel=1e-7, abs=0)
            assert pair["by_bound"] == (bound < given)
    return len(chosen)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_regions_equal_those_of_reruns_along_the_line(kind, gaps):
    rng = np.random.default_rng(0)
    assert sum(check_regions(*random_case(seed, kind, gaps, 48), rng) for seed in range(6)) >= 6


def test_the_most_significant_changes_in_noise_are_rightly_so():
    """A region that is wrong around zero gives a tiny p-value, so these would show it."""
    data, noise = np.random.default_rng(0).standard_t(5, (600, 150)), xcpsi.Noise(1.2)
    rows = matrix_array(data).cpsi.infer("point", noise=noise, component_dim=()).cpsi.table()
    settings = {"min_size": 3, "max_window": 256}
    oracle = SegmentOracle(np.eye(1), [1.44 * np.eye(150)], **settings)
    modest = rows[(rows["p_naive"] > 1e-8) & ~rows["by_bound"]]
    for row in modest.nsmallest(8, "p_value")["row"]:
        assert check_regions(data[[row]], noise, settings, oracle, np.random.default_rng(0), 4, 4)
