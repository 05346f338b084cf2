"""False positives and power with the noise estimated, against those with the true noise.

Usage: python benchmarks/estimated_noise.py [REPLICATES [WINDOW [SHIFT [SEED]]]]
"""

import sys

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz

import xcpsi

LEVEL = 0.05
KINDS = ("independent", "AR(1) 0.5", "white + wave", "correlated 0.5", "Student t5")
SHAPES = ((46, 200, 4), (20, 1000, 8))  # components, points, changes
WAVE_SHARE, WAVE_RHO = 0.2, 0.9


def draw_noise(kind, n_components, n_points, n_replicates, rng):
    """Noise of unit variance, and its true model."""

    def gaussian(**settings):
        return xcpsi.simulate(
            n_components,
            n_points,
            n_changepoints=0,
            n_replicates=n_replicates,
            seed=rng,
            **settings,
        )["signal"]

    if kind == "AR(1) 0.5":
        return gaussian(rho=0.5), xcpsi.Noise(rho=0.5)
    if kind == "white + wave":
        noise = gaussian(std=(1 - WAVE_SHARE) ** 0.5) + gaussian(std=WAVE_SHARE**0.5, rho=WAVE_RHO)
        sigma = WAVE_SHARE * toeplitz(WAVE_RHO ** np.arange(n_points))
        np.fill_diagonal(sigma, 1)
        return noise, xcpsi.Noise.from_covariance(np.eye(n_components), sigma)
    if kind == "correlated 0.5":
        xi = 0.5 + 0.5 * np.eye(n_components)
        return gaussian(correlation=0.5), xcpsi.Noise.from_covariance(xi, np.eye(n_points))
    noise = gaussian()
    if kind == "Student t5":
        noise = noise.copy(data=rng.standard_t(5, noise.shape) * np.sqrt(3 / 5))
    return noise, xcpsi.Noise()


def rates(result, cohort, window):
    """The share of true nulls that are rejected, and of true shifts that are significant nearby."""
    location, truth = result.location.values, cohort["truth"].values
    sums = np.pad(truth.cumsum(axis=1), [(0, 0), (1, 0)]).T
    effect = sums[location + window] - 2 * sums[location] + sums[location - window]
    significant = result.p_value.values < LEVEL
    null = result.selected.values & (np.abs(effect) < 1e-9)
    found = [
        (significant[..., patient] & (np.abs(location - probe) <= window // 4)).any(axis=1).mean()
        for patient, probe in np.argwhere(cohort["shift"].values)
    ]
    return significant[null].mean(), null.sum(), np.mean(found) if found else np.nan


def evaluate(kind, shape, shift, window, n_replicates, rng):
    n_components, n_points, n_changes = shape
    cohort = xcpsi.simulate(
        n_components, n_points, n_changepoints=n_changes, effect=shift, seed=rng
    )
    noise, model = draw_noise(kind, n_components, n_points, n_replicates, rng)
    settings = {"window": window, "n_changepoints": n_changes + 1, "component_dim": "patient"}
    (false, n_null, power), (false_true, _, power_true) = (
        rates(
            (noise + cohort["truth"]).cpsi.infer("probe", noise=given, progress=False, **settings),
            cohort,
            window,
        )
        for given in (None, model)
    )
    return {
        "null tests": n_null,
        "false, estimated": false,
        "false, true noise": false_true,
        "power, estimated": power,
        "power, true noise": power_true,
    }


def main(n_replicates=200, window=10, shift=2.0, seed=0):
    rng = np.random.default_rng(int(seed))
    rows = [
        {"shape": "{} x {}".format(*shape), "noise": kind, "shift": size}
        | evaluate(kind, shape, size, int(window), int(n_replicates), rng)
        for shape in SHAPES
        for kind in KINDS
        for size in (0.0, shift)
    ]
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
