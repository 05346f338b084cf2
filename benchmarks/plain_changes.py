"""Changes that anyone can see, and changes of different rows that are only near each other.

Usage: python -m benchmarks.plain_changes [SERIES]
"""

import sys
import warnings

import numpy as np
import pandas as pd

from benchmarks.real_data import n_within, significant


def found(values, places, distance, **settings):
    """The share of the `places` (series, any) with a call nearby, and the other calls a series."""
    calls = significant(values, **settings)
    hits = [n_within(own, each, distance) for own, each in zip(places, calls, strict=True)]
    strays = [len(c) - n_within(c, own, 10) for own, c in zip(places, calls, strict=True)]
    return {"found": np.sum(hits) / np.size(places), "strays": np.mean(strays)}


def steps_at(places, heights, n_points):
    return (heights[..., None] * (np.arange(n_points) >= places[..., None])).sum(axis=1)


def lone_steps(n_series, rng, height):
    """Of so many standard errors of the test that the true location would get."""
    places = rng.integers(192, 400 - 192 + 1, (n_series, 1))
    values = steps_at(places, np.full(places.shape, height * np.sqrt(2 / 144)), 400)
    return found(values + rng.normal(size=values.shape), places, 48, component_dim=())


def jumps(n_series, rng, baseline, height):
    """Four in each series of 1,000 points."""
    time, white = np.arange(1000), rng.normal(size=(n_series, 1000))
    phases = rng.uniform(0, 2 * np.pi, (2, n_series, 1))
    values = {
        "a line": white + rng.uniform(-0.5, 0.5, (n_series, 1)) * time,
        "a curve": white + 50 * np.sin(time / 90 + phases[0]) + 15 * np.sin(time / 37 + phases[1]),
        "a random walk": white.cumsum(axis=1),
    }[baseline]
    places = 200 * np.arange(1, 5) + rng.integers(-80, 80, (n_series, 4))
    values += steps_at(places, rng.choice([-height, height], places.shape), 1000)
    return found(values, places, 1, component_dim=())


def staggered(n_series, rng, height, spread):
    """Ten rows rise at places up to `spread` points from one, and fall so at another."""
    shares = []
    for _ in range(n_series // 10):
        places = np.array([200, 400]) + rng.integers(-spread, spread + 1, (10, 2))
        values = steps_at(places, np.array([[height, -height]]), 600) + rng.normal(size=(10, 600))
        shares.append([found(values, places, 4, component_dim=d)["found"] for d in ("row", ())])
    return dict(zip(("found", "found in each row alone"), np.mean(shares, axis=0), strict=True))


def main(n_series=1000):
    n, rng, rows = int(n_series), np.random.default_rng(0), {}
    for height in (8, 12, 34):
        rows[f"A lone step of {height} standard errors"] = lone_steps(4 * n, rng, height)
    for baseline, height in (("a line", 12), ("a curve", 12), ("a random walk", 20)):
        rows[f"Jumps of {height} sd on {baseline}"] = jumps(n // 4, rng, baseline, height)
    for height in (0.8, 1, 2):
        for spread in (0, 12, 24):
            name = f"Steps of {height} sd, staggered by up to {spread}"
            rows[name] = staggered(n // 2, rng, height, spread)
    print(pd.DataFrame(rows).T.round(4).to_string(na_rep=""))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    main(*sys.argv[1:])
