"""False locations a run with the noise estimated, where it is uneven or wanders.

Usage: python benchmarks/uneven_noise.py
"""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import xcpsi  # noqa: F401

N_RUNS = 200
DETECTORS = {"no window": {}, "window 10": {"window": 10}}


def cohorts(rng):
    """The values and the groups. Where the name says "from", the mean steps at 200."""
    points, shape = np.arange(400), (N_RUNS, 10, 400)
    one = np.zeros(400)
    for name, spread, groups in [
        ("even", 1, one),
        ("last group of 100 points, 3 times the noise", 1 + 2 * (points >= 300), points >= 300),
        ("last group of 20 points, twice", 1 + (points >= 380), points >= 380),
        ("100 points in the middle, 3 times", 1 + 2 * (abs(points - 200) < 50), one),
        ("30 points in the middle, 3 times", 1 + 2 * (abs(points - 200) < 15), one),
        ("smooth rise to 3 times", 1 + points / 200, one),
    ]:
        yield name, rng.normal(size=shape) * spread, groups
    yield "counts from 2 to 50", rng.poisson(2 + 48 * (points >= 200), shape), one
    yield (
        "allele frequency from 0.05 to 0.5, depth 50",
        rng.binomial(50, 0.05 + 0.45 * (points >= 200), shape) / 50,
        one,
    )


def single_series(rng):
    for rho, n_points in [
        (0, 400),
        (0.6, 60),
        (0.6, 400),
        (0.9, 60),
        (0.9, 120),
        (0.9, 400),
        (1, 400),
    ]:
        values = lfilter([1], [1, -rho], rng.normal(size=(3 * N_RUNS, 1, n_points + 100)))[
            ..., 100:
        ]
        yield f"one series of {n_points}, AR(1) {rho}", values, np.zeros(n_points)


def false_locations(values, groups, settings, has_step):
    data = xr.DataArray(values, {"group": ("point", groups)}, ("run", "row", "point"))
    rows = data.cpsi.infer(
        "point", by="group", component_dim="row", progress=False, **settings
    ).cpsi.table(0.05)
    if has_step:
        rows = rows[(rows["location"] - 200).abs() > 10]
    return len(rows[["run", "location"]].drop_duplicates()) / len(values)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng(0)
    table = [
        {"noise": name}
        | {
            key: false_locations(values, groups, settings, " from " in name)
            for key, settings in DETECTORS.items()
        }
        for name, values, groups in [*cohorts(rng), *single_series(rng)]
    ]
    print(pd.DataFrame(table).round(2).to_string(index=False))
