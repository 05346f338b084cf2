"""Noise whose level differs from point to point."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpsi
from tests.helpers import Case, assert_same_numbers, matrix_array, random_case
from tests.test_oracle_agreement import STATISTICS, check_against_oracle
from xcpsi._core.covariance import Covariance
from xcpsi._core.levels import Levels


@pytest.mark.parametrize("n_runs", [0, 5, 900])
def test_runs_read_like_the_table_that_they_stand_for(n_runs):
    rng = np.random.default_rng(n_runs)
    shape = (4, 3, 40)
    series, starts = np.divmod(rng.choice(480, min(n_runs, 480), replace=False), 40)
    values = rng.integers(1, 9, len(starts)) / 2
    table = np.ones((12, 40))
    for run in np.argsort(starts):
        table[series[run], starts[run] :] = values[run]
    table = table.reshape(shape)
    levels = Levels.from_runs(shape, series, starts, values)
    model = Covariance(np.ones((4, 1, 3)), np.zeros((4, 1, 0, 3)), np.zeros((4, 3)), levels=levels)

    for points in (slice(0, 40), slice(7, 31), np.sort(rng.choice(40, 13, replace=False))):
        for problems in (slice(0, 4), slice(1, 3), slice(3, 4)):
            part, expected = model.for_points(points).for_problems(problems), table[problems]
            expected = expected[..., points]
            found = part.levels_at(np.arange(len(expected))[:, None], np.arange(3), 2, 11)
            np.testing.assert_array_equal(found, expected[..., 2:11])
            np.testing.assert_allclose(part.levels.mean_square, np.mean(expected**2, axis=2))


def levelled_case(monkeypatch, seed, kind, pattern, missing, most_points=18):
    """A random problem whose values and noise are multiplied by levels."""
    case = random_case(seed, kind, STATISTICS[seed % 2], missing, seed % 3 == 2, most_points)
    rng, shape = np.random.default_rng(seed), case.data.shape
    table = rng.uniform(0.3, 3, shape)
    if pattern == "steps":
        table = np.take_along_axis(table, np.cumsum(rng.random(shape) < 0.08, axis=1), axis=1)
    noise = case.settings["noise"]
    if kind == "terms":  # Correlated components get levels only from the automatic estimate.
        levels = Levels.from_table(np.arange(shape[0])[None], table)
        covariance = replace(noise._model.covariance, levels=levels)
        target = "xcpsi._labelled.inputs.noise_matching._by_series"
        monkeypatch.setattr(target, lambda *_: covariance)
    else:
        std = matrix_array(table * noise.std.values[:, None])
        noise = xcpsi.Noise(std.where(case.data.notnull()).T, noise.rho.values)
    full = case.oracle.covariance * np.outer(table, table)
    oracle = replace(case.oracle, data=case.oracle.data * table, covariance=full)
    return Case(case.data * table, case.settings | {"noise": noise}, oracle)


@pytest.mark.parametrize("method", ["minimal", "overconditioned"])
@pytest.mark.parametrize("missing", [0.0, 0.2])
@pytest.mark.parametrize("pattern", ["steps", "every point"])
@pytest.mark.parametrize("kind", ["white", "ar1", "terms"])
def test_levels_agree_with_the_full_covariance(kind, pattern, missing, method, monkeypatch):
    cases = (levelled_case(monkeypatch, seed, kind, pattern, missing) for seed in range(4))
    assert sum(check_against_oracle(case, method, most_pairs=1) for case in cases) >= 2


@pytest.mark.parametrize("kind", ["white", "terms"])
def test_levels_beyond_the_moving_stretch(kind, monkeypatch):
    cases = (
        levelled_case(monkeypatch, seed, kind, "steps", 0.0, most_points=70) for seed in (0, 1, 3)
    )
    assert sum(check_against_oracle(case, "minimal", most_pairs=1) for case in cases) == 3


SIGNAL = xcpsi.simulate(4, 360, effect=3, n_changepoints=6, missing=0.03)["signal"]
SIGNAL = SIGNAL.assign_coords(probe=np.arange(360))
STD = xr.DataArray(np.random.default_rng(0).uniform(0.5, 2, 360), SIGNAL["probe"].coords)
WINDOW = {"window": 6, "tolerance": 1, "penalty": 5}


@pytest.mark.parametrize("chunks", [None, {"probe": 50, "patient": 3}])
@pytest.mark.parametrize("by", [None, "block", "scattered"])
@pytest.mark.parametrize(
    ("method", "rho"), [("minimal", 0.4), ("overconditioned", 0.4), ("split", 0)]
)
def test_a_std_for_each_point_equals_its_dense_form(method, rho, by, chunks, monkeypatch):
    monkeypatch.setattr("xcpsi._engine.window.division._TILE_VALUES", 40)
    index = np.arange(360)
    data = SIGNAL.assign_coords(block=("probe", index // 130), scattered=("probe", index // 70 % 2))
    std = STD.copy(data=np.where(index < 200, STD.values[index // 45], STD))
    # Neighbours are those of the group, wherever they lie in the array.
    place = index if by is None else pd.Series(index).groupby(data[by].values).cumcount().values
    lags = np.abs(np.subtract.outer(place, place))
    same = True if by is None else np.equal.outer(data[by].values, data[by].values)
    dense = xcpsi.Noise.from_covariance(np.eye(4), same * rho**lags * np.outer(std, std))
    expected = data.cpsi.infer("probe", by=by, noise=dense, method=method, **WINDOW)
    data = data.chunk(chunks) if chunks else data
    noise = xcpsi.Noise(std[::-1], rho)
    result = data.cpsi.infer("probe", by=by, noise=noise, method=method, **WINDOW)
    assert expected["selected"].sum() > 3
    assert_same_numbers(result, expected, 1e-7)


def test_each_problem_has_its_own_levels_and_rho():
    std = STD * SIGNAL.copy(data=np.random.default_rng(1).uniform(0.5, 2, SIGNAL.shape))
    rho = SIGNAL["patient"].copy(data=[0.0, 0.2, 0.4, 0.6])
    settings = {"window": 6, "n_changepoints": 3, "component_dim": ()}
    for given in (std, STD):
        result = SIGNAL.cpsi.infer("probe", noise=xcpsi.Noise(given, rho), **settings)
        for row in range(4):
            noise = xcpsi.Noise(given.isel(patient=row, missing_dims="ignore"), float(rho[row]))
            alone = SIGNAL[row].cpsi.infer("probe", noise=noise, **settings)
            assert_same_numbers(result.isel(patient=row), alone)


def test_a_std_for_each_point_comes_back_and_serves_a_part_of_the_data(tmp_path):
    noise = xcpsi.Noise(STD, [0.1, 0.2, 0.3, 0.4])
    noise.save(tmp_path / "noise.json")
    loaded = xcpsi.Noise.load(tmp_path / "noise.json")
    xr.testing.assert_equal(loaded.std, STD.reset_coords(drop=True))
    assert loaded == noise and loaded.rho.values.tolist() == [0.1, 0.2, 0.3, 0.4]
    part = SIGNAL[:, 100:]
    by_position = xcpsi.Noise(STD[100:].drop_vars("probe"), [0.1, 0.2, 0.3, 0.4])
    assert_same_numbers(
        *(part.cpsi.infer("probe", noise=each, **WINDOW) for each in (loaded, by_position))
    )


@pytest.mark.parametrize("chunks", [None, {"probe": 50}])
@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (xcpsi.Noise(STD[1:]), "no entry for 0"),
        (xcpsi.Noise(STD[1:].drop_vars("probe")), "359 points along 'probe', but the data has 360"),
        (xcpsi.Noise(STD.where(STD["probe"] != 7)), "NaN where the data has a value.* index 7 "),
        (xcpsi.Noise(STD.values), r"xr.DataArray\(std, dims='probe'\)"),
        (xcpsi.Noise(STD, STD / 9), "rho of `noise` varies along the analysed dimension"),
    ],
    ids=["labels", "length", "nan", "unnamed", "rho"],
)
def test_a_std_that_does_not_fit_the_data_is_refused(noise, message, chunks):
    with pytest.raises(ValueError, match=message):
        (SIGNAL.chunk(chunks) if chunks else SIGNAL).cpsi.infer("probe", noise=noise, **WINDOW)
