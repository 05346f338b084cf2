"""Error rates of the adjusted p-values, with the true noise.

Usage: python benchmarks/adjustment.py
"""

from itertools import product

import numpy as np
import pandas as pd

import xcpsi

LEVEL, WINDOW, N_REPLICATES = 0.05, 10, 2000


def error_rates(effect, correlation, n_changepoints, rng):
    cohort = xcpsi.simulate(
        effect=effect, correlation=correlation, n_replicates=N_REPLICATES, seed=rng
    )
    noise = xcpsi.Noise.from_covariance(np.maximum(np.eye(20), correlation), np.eye(200))
    settings = {
        "window": WINDOW,
        "n_changepoints": n_changepoints,
        "noise": noise,
        "progress": False,
    }
    result = cohort["signal"].cpsi.infer("probe", component_dim="patient", **settings)
    sums = np.pad(cohort["truth"].values.cumsum(axis=1), [(0, 0), (1, 0)]).T
    at = result["location"].values
    is_null = np.abs(sums[at + WINDOW] - 2 * sums[at] + sums[at - WINDOW]) < 1e-9
    p_values = {
        name: result.cpsi.adjust(name)["p_adjusted"] for name in ("bonferroni", "holm", "bh")
    }
    rates = {}
    for name, p in ({"none": result["p_value"]} | p_values).items():
        rejected = p.values < LEVEL
        n_false = (rejected & is_null).sum(axis=(1, 2))
        if name == "bh":
            rates["false share, bh"] = np.mean(n_false / np.maximum(rejected.sum(axis=(1, 2)), 1))
        else:
            rates[f"any false, {name}"] = np.mean(n_false > 0)
    return rates


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    rows = [
        {"shift": effect, "correlation": correlation, "changes": count or "penalty"}
        | error_rates(effect, correlation, count, rng)
        for effect, correlation, count in product((0, 2), (0, 0.5), (4, None))
    ]
    print(pd.DataFrame(rows).round(3).to_string(index=False))
