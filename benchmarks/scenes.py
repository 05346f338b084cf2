"""Shares found and stray calls of the detector without a window, on simulated scenes.

Usage: python benchmarks/scenes.py [REPLICATES [SEED [NOISE ...]]]
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import xcpsi  # noqa: F401

N_ROWS, N_POINTS = 30, 600
LEVEL, NEAR, STRAY = 0.05, 4, 10
SCENES = ("none", "private", "unequal", "weak", "staggered")
NOISES = ("white", "correlated", "wave", "t5", "spikes")


def draw_mean(scene, rng):
    """Each scene but the first has one segment in each half, clear of the half's ends."""
    mean, half, margin = np.zeros((N_ROWS, N_POINTS)), N_POINTS // 2, 25
    heights = {"unequal": [10] + 7 * [2], "weak": 15 * [0.9], "staggered": 10 * [3]}
    for left in (0, half):
        if scene == "private":
            for row in mean:
                length = round(np.exp(rng.uniform(np.log(4), np.log(200))))
                start = left + rng.integers(margin, half - margin - length)
                row[start : start + length] = rng.choice([-8, 8]) / np.sqrt(min(length, 32))
        elif scene != "none":
            start, sign = left + rng.integers(60, half - 60 - 120 + 1), rng.choice([-1, 1])
            for row, height in zip(rng.permutation(N_ROWS), heights[scene], strict=False):
                first, last = rng.integers(-12, 13, 2) * (scene == "staggered")
                mean[row, start + first : start + 120 + last] = sign * height
    return mean


def draw_noise(kind, rng, shape=(N_ROWS, N_POINTS)):
    white = rng.standard_normal(shape)
    if kind == "correlated":
        return np.sqrt(0.5) * (white + rng.standard_normal(shape[1]))
    if kind == "wave":
        shocks = rng.standard_normal(shape)
        shocks[:, 1:] *= np.sqrt(1 - 0.9**2)
        return np.sqrt(0.8) * white + np.sqrt(0.2) * lfilter([1], [1, -0.9], shocks)
    if kind == "t5":
        return rng.standard_t(5, shape) * np.sqrt(3 / 5)
    if kind == "spikes":
        sizes = rng.choice([-1, 1], shape) * rng.uniform(5, 15, shape)
        return white + sizes * (rng.random(shape) < 0.01)
    return white


def judge(mean, result):
    """A row for each selected pair, and the share of the true changes that were found."""
    pairs = result.cpsi.adjust("bh").cpsi.table()
    rows, locations = np.nonzero(np.diff(mean))
    distance = np.abs(pairs["location"].to_numpy()[:, None] - locations - 1.0)
    distance[pairs["row"].to_numpy()[:, None] != rows] = np.inf
    pairs["significant"] = pairs["p_value"] < LEVEL
    pairs["stray"] = distance.min(axis=1, initial=np.inf) > STRAY
    sums = np.pad(mean.cumsum(axis=1), [(0, 0), (1, 0)])
    before, after = (
        (sums[pairs["row"], pairs[f"{side}_stop"]] - sums[pairs["row"], pairs[f"{side}_start"]])
        / (pairs[f"{side}_stop"] - pairs[f"{side}_start"])
        for side in ("before", "after")
    )
    pairs["true effect"] = (after - before).round(9)
    low, high = (pairs[name].to_numpy()[:, None] for name in ("location_low", "location_high"))
    inside = np.isfinite(distance) & (low <= locations + 1) & (locations + 1 <= high)
    pairs["location covered"] = inside.any(axis=1)
    found = (distance[pairs["significant"]] <= NEAR).any(axis=0)
    return pairs, found.mean() if len(found) else np.nan


def evaluate(scene, kind, n_replicates, rng, **settings):
    tables, shares, false_shares = [], [], []
    for _ in range(n_replicates):
        mean = draw_mean(scene, rng)
        data = xr.DataArray(mean + draw_noise(kind, rng), dims=("row", "point"))
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            pairs, share = judge(mean, data.cpsi.infer("point", progress=False, **settings))
        rejected = pairs[pairs["p_adjusted"] < LEVEL]
        tables.append(pairs)
        shares.append(share)
        false_shares.append((rejected["true effect"] == 0).sum() / max(len(rejected), 1))
    pairs = pd.concat(tables)
    null, real = pairs[pairs["true effect"] == 0], pairs[pairs["significant"] & ~pairs["stray"]]
    return {
        "found": np.mean(shares),
        "stray": (pairs["significant"] & pairs["stray"]).sum() / (n_replicates * N_ROWS),
        "null tests": len(null),
        "false": null["significant"].mean(),
        "BH FDR": np.mean(false_shares),
        "effect covered": pairs["true effect"].between(pairs["ci_low"], pairs["ci_high"]).mean(),
        "location covered": real["location covered"].mean(),
        "width": (real["location_high"] - real["location_low"] + 1).mean(),
    }


def main(n_replicates=40, seed=0, *kinds, **settings):
    rows = [
        {"noise": kind, "scene": scene}
        | evaluate(
            scene, kind, int(n_replicates), np.random.default_rng([int(seed), index]), **settings
        )
        for kind in kinds or NOISES
        for index, scene in enumerate(SCENES)
    ]
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    main(*sys.argv[1:])
