"""Steps behind cycles, trends and what the rows share, in simulation.

Usage: python -m benchmarks.background [SERIES [PART ...]]
Parts: seasons, short_trend, bare, shared, network, mirrored, cost.
"""

import sys
import timeit
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import xcpsi  # noqa: F401
from benchmarks import scenes

LEVEL, NEAR, STRAY = 0.05, 4, 10


def calls_in(values, times=None, **settings):
    data = xr.DataArray(values, {} if times is None else {"time": times}, ("row", "time"))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return data.cpsi.infer("time", progress=False, **settings).cpsi.table(LEVEL)


def judge(calls, mean, near=NEAR):
    """Against the steps of `mean`. An interval is to cover the height of the step that it found."""
    rows, places = np.nonzero(np.diff(mean))
    distances = np.abs(calls["location"].to_numpy()[:, None] - places - 1.0)
    distances[calls["row"].to_numpy()[:, None] != rows] = np.inf
    hits, steps = np.nonzero(distances <= near)
    heights = pd.Series(np.diff(mean)[rows, places][steps], calls.index[hits], float)
    return {
        "found": len(set(steps)) / len(rows) if len(rows) else np.nan,
        "strays": (distances.min(axis=1, initial=np.inf) > max(STRAY, near)).sum() / len(mean),
        "covered": heights.between(calls["ci_low"].iloc[hits], calls["ci_high"].iloc[hits]).mean(),
    }


def draw_background(kind, n_series, rng):
    """The times, and the background in standard deviations of the noise."""
    times = pd.date_range("1980", periods=480, freq="MS")
    if kind == "a day and a week":
        times = pd.date_range("2024", periods=24 * 42, freq="h")
    elif kind == "irregular dates":
        times = times[0] + pd.to_timedelta(np.sort(rng.choice(7000, 480, replace=False)), "D")
    days = ((times - times[0]) / pd.Timedelta("1D")).to_numpy()

    def cycle(period):
        angles = 2 * np.pi * (days / period + rng.random((n_series, 1)))
        return rng.uniform(2, 6, (n_series, 1)) * (np.sin(angles) + 0.3 * np.cos(2 * angles))

    line = rng.choice([-1, 1], (n_series, 1)) * days / days[-1]
    backgrounds = {
        "a day and a week": cycle(1) + 2 * (times.day_of_week.to_numpy() >= 5),
        "a period of 37.3 points": cycle(37.3 * 30.44),
        "a mild trend": 2 * line,
        "a steep trend": 20 * line,
        "a season and a trend": cycle(365.25) + 3 * line,
    }
    return None if "points" in kind else times, backgrounds.get(kind, cycle(365.25))


def one_step(n_series, n_points, height, rng):
    places = rng.integers(n_points // 5, n_points - n_points // 5, (n_series, 1))
    return height * rng.choice([-1, 1], (n_series, 1)) * (np.arange(n_points) >= places)


def behind(kind, n_series, rng):
    times, background = draw_background(kind, n_series, rng)
    mean, noise = one_step(*background.shape, 2.0, rng), rng.normal(size=(2, *background.shape))
    with_step, without = (
        calls_in(each, times, component_dim=()) for each in (noise + background) + [mean, 0 * mean]
    )
    return judge(with_step, mean) | {"false calls without a step": len(without) / n_series}


KINDS = (
    *("a season", "a day and a week", "irregular dates", "a period of 37.3 points"),
    *("a mild trend", "a steep trend", "a season and a trend"),
)


def seasons(n_series, rng):
    return [{"case": kind} | behind(kind, n_series, rng) for kind in KINDS]


def short_trend(n_series, rng, heights=(2.0, 3.0, 5.0)):
    """A step in the middle of 80 points that rise by 8 standard deviations."""
    points = np.arange(80) * np.ones((n_series, 1))
    for height in heights:
        mean = height * (points >= 40)
        calls = calls_in(mean + points / 10 + rng.normal(size=mean.shape), component_dim=())
        yield {"case": f"a step of {height:g} sd"} | judge(calls, mean)


def bare(n_series, rng):
    """What the search costs where there is no background."""
    mean = one_step(n_series, 480, 0.6, rng)
    noise = rng.normal(size=mean.shape)
    cases = {"a step of 0.6 sd": (mean, noise), "a walk": (0 * mean, noise.cumsum(axis=1))}
    for case, (own, rest) in cases.items():
        for name, settings in {"": {}, ", no search": {"cycles": False, "trend": False}}.items():
            calls = calls_in(own + rest, component_dim=(), **settings)
            yield {"case": case + name} | judge(calls, own, 48)


def _pooled(n_series, draw, **settings):
    figures = []
    while n_series > 0:
        mean, rest, times = draw()
        n_series -= len(mean)
        figures.append(judge(calls_in(mean + rest, times, relative=True, **settings), mean))
    return pd.DataFrame(figures).mean().to_dict()


def _wave(rng, n_points):
    return lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], rng.normal(size=n_points))


def shared(n_series, rng):
    def draw():
        mean = scenes.draw_mean("private", rng)
        wave = 2 * rng.uniform(0.5, 1.5, (len(mean), 1)) * _wave(rng, mean.shape[1])
        return mean, wave + rng.normal(size=mean.shape), None

    return [{"case": "private, under a shared wave"} | _pooled(n_series, draw)]


def draw_network(rng, n_stations=20):
    """Steps of 1.5 to 4 times what is a station's own, under weather that fades with distance."""
    times, background = draw_background("a season and a trend", 1, rng)
    places = rng.random((n_stations, 2))
    correlation = np.exp(-(np.linalg.norm(places[:, None] - places, axis=2) ** 2) / 4)
    weather = rng.multivariate_normal(np.zeros(n_stations), correlation, len(times)).T
    rest = 4 * (background * rng.uniform(0.8, 1.2, (n_stations, 1)) + weather)
    starts = 30 + 140 * np.arange(3) + rng.integers(0, 110, (n_stations, 3))
    heights = rng.uniform(1.5, 4, starts.shape) * rng.choice([-1, 1], starts.shape)
    mean = (heights[:, :, None] * (np.arange(len(times)) >= starts[:, :, None])).sum(axis=1)
    return mean, rest + rng.normal(size=mean.shape), times


def network(n_series, rng):
    return [{"case": "three steps in every station"} | _pooled(n_series, lambda: draw_network(rng))]


def mirrored(n_series, rng):
    for n_carriers, n_rows, shared_sd in ((10, 30, 2), (10, 30, 0), (1, 4, 2)):

        def draw(carriers=np.arange(n_rows) < n_carriers, spread=shared_sd):  # noqa: B008
            mean = 3.0 * np.outer(carriers, np.arange(400) >= 170)
            return mean, spread * rng.normal(size=400) + rng.normal(size=mean.shape), None

        case = f"{n_carriers} of {n_rows} rows change, shared noise of {shared_sd} sd"
        yield {"case": case} | _pooled(n_series, draw)


def cost(_, rng):
    def seconds(values, times, **settings):
        return min(timeit.repeat(lambda: calls_in(values, times, **settings), number=1, repeat=3))

    times, background = draw_background("a season and a trend", 1000, rng)
    plain = one_step(*background.shape, 2.0, rng) + rng.normal(size=background.shape)
    ratio = seconds(plain + background, times) / seconds(plain, times)
    yield {"case": "a season and a trend, against none", "time": ratio}
    rows = rng.normal(size=(2000, 480)) + 2 * rng.normal(size=480)
    ratio = seconds(rows, None, relative=True) / seconds(rows[:200], None, relative=True)
    yield {"case": "relative=True, 2,000 rows against 200", "time": ratio}


if __name__ == "__main__":
    parts = (seasons, short_trend, bare, shared, network, mirrored, cost)
    n_series, *chosen = sys.argv[1:] or [1000]
    rows = [
        row
        for index, part in enumerate(parts)
        if part.__name__ in chosen or not chosen
        for row in part(int(n_series), np.random.default_rng(index))
    ]
    print(pd.DataFrame(rows).round(3).to_string(index=False, na_rep=""))
