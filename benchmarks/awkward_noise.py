"""The call with no settings on skewed noise, held readings, exact levels and odd records.

Usage: python -m benchmarks.awkward_noise [PART ...]
Parts: skewed, tests, held, levels, rounded, groups, records.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import xcpsi  # noqa: F401
from benchmarks.measuring import peak_bytes

LEVEL = 0.05


def rain(rng, shape, wet=0.3):
    return np.round((rng.random(shape) < wet) * rng.gamma(0.7, 10, shape), 1)


def timings(rng, shape, slow=0.05):
    return rng.normal(110, 2, shape) + 50 * (rng.random(shape) < slow)


def ragged_timings(rng, shape):
    """A skewed bulk, and interruptions of any size."""
    delays = (rng.random(shape) < 0.08) * rng.lognormal(2, 1.2, shape)
    return 100 + rng.gamma(2, 1, shape) + delays


def size_changes(rng, shape):
    return np.round(rng.choice([-1, 1, 1], shape) * 10 ** rng.uniform(1.5, 4.5, shape))


SKEWED = {
    "rain, 30% wet, 3,650 days": (rain, 3650),
    "rain, 10% wet, 1,000 days": (lambda rng, shape: rain(rng, shape, 0.1), 1000),
    "rain, 60% wet, 365 days": (lambda rng, shape: rain(rng, shape, 0.6), 365),
    "timings, 2% slow, 1,000 runs": (lambda rng, shape: timings(rng, shape, 0.02), 1000),
    "timings, 5% slow, 200 runs": (timings, 200),
    "timings, 15% slow, 500 runs": (lambda rng, shape: timings(rng, shape, 0.15), 500),
    "ragged timings, 500 runs": (ragged_timings, 500),
    "lognormal, 1,000 points": (lambda rng, shape: rng.lognormal(size=shape), 1000),
    "lognormal, 100 points": (lambda rng, shape: rng.lognormal(size=shape), 100),
    "lognormal of sd 1.5, 1,000 points": (lambda rng, shape: rng.lognormal(0, 1.5, shape), 1000),
    "exponential, 1,000 points": (lambda rng, shape: rng.exponential(size=shape), 1000),
    "Student's t2, 1,000 points": (lambda rng, shape: rng.standard_t(2, shape), 1000),
}


def pairs_of(values, **settings):
    """Of each row, analysed alone."""
    data = xr.DataArray(values, dims=("row", "point"))
    return data.cpsi.infer("point", component_dim=(), progress=False, **settings).cpsi.table()


def judged(values, changes=(), near=4):
    """The share of the `changes` that are found, and the other calls a series."""
    calls = pairs_of(values).query("p_value < @LEVEL")
    changes = np.broadcast_to(changes, (len(values), np.shape(changes)[-1]))
    is_near = np.abs(calls["location"].to_numpy()[:, None] - changes[calls["row"]]) <= near
    found = pd.DataFrame(is_near).groupby(calls["row"].to_numpy()).any().to_numpy().sum()
    return {
        "found": found / changes.size if changes.size else np.nan,
        "other calls": (~is_near.any(axis=1)).sum() / len(values),
    }


def skewed(rng, n_series=500):
    """False calls a series, and the share found of a step of half the noise's usual range."""
    for name, (draw, n_points) in SKEWED.items():
        values, row = draw(rng, (n_series, n_points)), {"noise": name}
        for outliers in ("skip", "keep"):
            p_values = pairs_of(values, outliers=outliers)["p_value"]
            row[outliers] = (p_values < LEVEL).sum() / n_series
            row[f"{outliers}, p < 0.001"] = (p_values < 0.001).sum() / n_series
        step = (
            np.ptp(np.quantile(values, [0.02, 0.98])) / 2 * (np.arange(n_points) >= n_points // 2)
        )
        yield row | {"step found": judged(values[:50] + step, [n_points // 2], 10)["found"]}


def tests(rng):
    """The p-values of the candidates in noise."""
    for name, (draw, n_points) in SKEWED.items():
        p_values = pairs_of(draw(rng, (500_000 // n_points, n_points)))["p_value"]
        yield {"noise": name, "tests": len(p_values)} | {
            f"p < {level}": (p_values < level).mean() for level in (LEVEL, 0.01)
        }


def held(rng, n_readings=200):
    """Readings with a step of 3 standard deviations, at several rates of logging."""
    white, step = rng.normal(size=(50, n_readings)), 3 * (np.arange(n_readings) >= n_readings // 2)
    kinds = {
        "white": white + step,
        "whole numbers": (white + step).round(),
        "AR(1) 0.5": lfilter([0.75**0.5], [1, -0.5], white) + step,
    }
    holds = {rate: np.arange(int(n_readings * rate)) // rate for rate in (1, 1.5, 2, 2.5, 15, 60)}
    holds["irregular, 6"] = np.repeat(np.arange(n_readings), rng.geometric(1 / 6, n_readings))
    for kind, readings in kinds.items():
        for rate, shown in holds.items():
            change, near = np.searchsorted(shown, n_readings // 2), 4 * len(shown) / n_readings
            figures = judged(readings[:, shown.astype(int)], [change], near)
            yield {"readings": kind, "logged times": rate} | figures


def levels(rng, n_series=200):
    """Stretches without noise, and deletions with far more of it than their surroundings."""
    for depth, length in ((60, 30), (60, 5), (10, 30)):
        counts = rng.poisson(depth, (n_series, 1500))
        counts[:, 700 : 700 + length] = 0
        name = f"no reads in {length} bins at depth {depth}"
        yield {"data": name} | judged(counts / depth, [700, 700 + length])
    is_on = np.repeat(np.arange(17) % 2, rng.integers(20, 60, 17))
    power = (is_on * rng.normal(100, 2, (n_series, len(is_on)))).round(1)
    yield {"data": "an appliance"} | judged(power, np.flatnonzero(np.diff(is_on)) + 1)
    for name, commits in (("fifth", np.arange(5, 195, 5)), ("any", np.arange(5, 195))):
        changes = np.array([rng.choice(commits, 25, replace=False) for _ in range(n_series)])
        steps = np.zeros((n_series, 200))
        np.put_along_axis(steps, changes, size_changes(rng, changes.shape), axis=1)
        yield {"data": f"a file's size, {name} commit"} | judged(1e6 + steps.cumsum(1), changes, 2)
    for length in (6, 12, 20, 40):
        ratios, shape = rng.normal(0, 0.25, (n_series, 1500)), (n_series, length)
        ratios[:, 700 : 700 + length] = np.where(
            rng.random(shape) < 0.6, rng.normal(-27, 0.5, shape), rng.normal(-6, 1, shape)
        )
        yield {"data": f"a ragged deletion of {length}"} | judged(ratios, [700, 700 + length])


def rounded(rng):
    """Whole degrees, less what is known of their course."""
    day = np.arange(1460)
    cycle = np.sin(2 * np.pi * day / 365)
    for name, course, error in (
        ("a cycle of 3", 3 * cycle, 0),
        ("a cycle of 10", 10 * cycle, 0),
        ("a trend", day / 300, 0),
        ("a climatology", 3 * cycle, np.tile(rng.normal(0, 0.05, 365), 4)),
    ):
        for std, n_series in ((0.15, 120), (0.3, 30), (0.6, 30)):
            noise = rng.normal(0, std, (n_series, len(day)))
            anomalies = (course + noise).round() - course - error
            found = judged(anomalies + (day >= 800), [800], 10)["found"]
            false = judged(anomalies)["other calls"]
            yield {"less": name, "sd": std, "false calls": false, "step of 1 found": found}


def groups(rng, n_runs=300):
    """False calls a run, where one group is four times as noisy in two of five rows."""
    for n_groups, length in ((3, 20), (4, 12), (4, 16), (4, 100), (10, 40)):
        group = np.arange(n_groups * length) // length
        values = rng.normal(size=(n_runs, 5, len(group)))
        values[:, :2, group == 1] *= 4
        data = xr.DataArray(values, {"group": ("point", group)}, ("run", "row", "point"))
        result = data.cpsi.infer("point", by="group", component_dim="row", progress=False)
        calls = result.cpsi.table(LEVEL)["group"]
        yield {
            "groups": n_groups,
            "points each": length,
            "false calls": len(calls) / n_runs,
            "in the noisy group": (calls == 1).sum() / n_runs,
        }


def records(rng):
    values = np.full((300, 40_000), np.nan, np.float32)
    for row, start in zip(values, rng.integers(0, 36_000, 300), strict=True):
        row[start : start + 4000] = rng.normal(size=4000)
    std = xr.DataArray(values, dims=("row", "point")).cpsi.estimate_noise("point").std
    yield {"figure": "of 300 short-lived sensors, left out", "value": int(std.isnull().sum())}
    with warnings.catch_warnings(record=True, action="always") as caught:
        pairs = pairs_of(rng.normal(size=(12, 100)) + 50 * (np.arange(100) >= 98))
    n_signs = len(caught) + (pairs["location"] == 98).sum()
    yield {"figure": "a jump in the last two points: warnings and changes", "value": n_signs}
    grid = xr.DataArray(rng.normal(size=(10_000, 60)), dims=("cell", "year"))
    peak = peak_bytes(lambda: grid.cpsi.estimate_noise("year"))
    yield {"figure": "bytes a value for 10,000 series of 60", "value": peak // grid.size}


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    parts = {p.__name__: p for p in (skewed, tests, held, levels, rounded, groups, records)}
    for chosen in sys.argv[1:] or parts:
        table = pd.DataFrame(parts[chosen](np.random.default_rng(0))).round(3)
        print(chosen, table.to_string(index=False, na_rep=""), sep="\n", end="\n\n", flush=True)
