"""The share of pure-noise sequences in which the default penalty finds a change.

Usage: python benchmarks/false_alarms.py [given | estimated]
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz

import xcpsi

BATCH_VALUES = 2e7
VARIANTS = {
    "window 3": ({}, {"window": 3}),
    "window 100": ({}, {"window": 100}),
    "tolerance 4": ({}, {"tolerance": 4}),
    "AR(1) 0.9": ({"rho": 0.9}, {}),
    "correlated 0.5": ({"correlation": 0.5}, {}),
    "20% missing": ({"missing": 0.2}, {}),
    "Double CUSUM": ({}, {"statistic": "double_cusum"}),
}
ESTIMATED = {"estimated noise": {}, "estimated noise, AR(1) 0.5": {"rho": 0.5}}


def false_alarms(n_components, n_points, noise_options, settings, rng):
    n_sequences = int(np.clip(2e9 / (n_components * n_points), 100, 2000))
    n_sequences = min(n_sequences, 500) if "noise" in settings else n_sequences
    rho, correlation = noise_options.get("rho", 0.0), noise_options.get("correlation", 0)
    noise = xcpsi.Noise(rho=rho)
    if correlation:
        xi = np.maximum(np.eye(n_components), correlation)
        noise = xcpsi.Noise.from_covariance(xi, toeplitz(rho ** np.arange(n_points)))
    settings = {
        "window": 10,
        "noise": noise,
        "component_dim": "patient",
        "progress": False,
    } | settings
    alarms = []
    while len(alarms) < n_sequences:
        batch = int(np.clip(BATCH_VALUES / (n_components * n_points), 1, n_sequences - len(alarms)))
        cohort = xcpsi.simulate(
            n_components, n_points, effect=0, n_replicates=batch, seed=rng, **noise_options
        )
        found = cohort["signal"].cpsi.detect("probe", **settings)
        alarms += list((found["location"] >= 0).any("changepoint").values)
    return {
        "D": n_components,
        "N": n_points,
        "sequences": n_sequences,
        "false alarms": np.mean(alarms),
    }


def given():
    rng = np.random.default_rng(0)
    for n_components, n_points in product((1, 10, 100, 1000), (50, 1000, 100_000)):
        yield {"variant": ""} | false_alarms(n_components, n_points, {}, {}, rng)
    for name, parts in VARIANTS.items():
        yield {"variant": name} | false_alarms(20, 1000, *parts, rng)


def estimated():
    rng = np.random.default_rng(0)
    for name, options in ESTIMATED.items():
        yield {"variant": name} | false_alarms(20, 1000, options, {"noise": None}, rng)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    parts = {"given": given, "estimated": estimated}
    rows = [row for name in sys.argv[1:] or parts for row in parts[name]()]
    print(pd.DataFrame(rows).round(3).to_string(index=False))
