"""The rows of the speed benchmark for the paper's detector."""

import json
from pathlib import Path

import dask
import numpy as np
import ruptures
import xarray as xr
from scipy.linalg import toeplitz
from skchange.detectors import MovingWindow

import xcpsi
from benchmarks.measuring import peak_bytes, row, side_by_side, testing_stage
from xcpsi._core.window.penalty import _cached_null_scores
from xcpsi._engine.window import tasks

REFERENCE = Path(__file__).parents[1] / "tests" / "reference" / "cases.json"


def workload(n_components, n_points, count, *, rho=0.0, task="infer", **options):
    """The data, and a call that analyses it."""
    correlation = options.pop("correlation", 0.0)
    data = xcpsi.simulate(
        n_components, n_points, n_changepoints=count, rho=rho, correlation=correlation
    )["signal"]
    noise = xcpsi.Noise(rho=rho)
    if correlation:
        xi = correlation + (1 - correlation) * np.eye(n_components)
        noise = xcpsi.Noise.from_covariance(xi, toeplitz(rho ** np.arange(n_points)))
    settings = {"window": 15, "tolerance": 2, "n_changepoints": count, "noise": noise} | options
    return data, lambda: getattr(data.cpsi, task)("probe", progress=False, **settings)


def against_ruptures(*shape, rho=0.0):
    data, infer = workload(*shape, rho=rho)
    signal, detector = np.ascontiguousarray(data.values.T), ruptures.Window(width=30, jump=1)
    return side_by_side(infer, lambda: detector.fit(signal).predict(n_bkps=shape[2]))


row("infer 200 x 20,000 / ruptures", 1)(lambda: against_ruptures(200, 20_000, 50))
row("infer 200 x 20,000, AR(1) / ruptures", 2)(lambda: against_ruptures(200, 20_000, 50, rho=0.5))
row("infer 46 x 200, AR(1) / ruptures", 3)(lambda: against_ruptures(46, 200, 10, rho=0.5))


@row("dense xi / independent components, 46 x 200", 10)
def _():
    dense, plain = (workload(46, 200, 10, rho=0.5, correlation=r)[1] for r in (0.5, 0.0))
    return side_by_side(dense, plain)


@row("only the window given / noise and K given", 5)
def _():
    data, given = workload(200, 20_000, 50)

    def automatic():
        _cached_null_scores.cache_clear()  # A new data set would not find its penalty cached.
        return data.cpsi.infer("probe", window=15, progress=False)

    return side_by_side(automatic, given)


@row("detect 200 x 100,000 / skchange", 1 / 3)
def _():
    data, detect = workload(200, 100_000, 50, task="detect")
    signal = np.ascontiguousarray(data.values.T)
    return side_by_side(detect, lambda: MovingWindow(bandwidth=15).fit(signal).predict(signal))


def one_test(base, larger):
    return testing_stage(tasks, "examine", workload(*larger, 10)[1], workload(*base, 10)[1])


row("one test, N 200,000 / 2,000", 1.5)(lambda: one_test((50, 2_000), (50, 200_000))[0])
for _name, _larger in (("10 N", (100, 100_000)), ("10 D", (1000, 10_000))):

    def _detections(larger=_larger):
        return (workload(*shape, 10, task="detect")[1] for shape in (larger, (100, 10_000)))

    row(f"{_name} / base, detection time", 13)(lambda d=_detections: side_by_side(*d()))
    row(f"{_name} / base, detection memory", 13)(lambda d=_detections: tuple(map(peak_bytes, d())))
    row(f"{_name} / base, one test's time", 13)(lambda s=_larger: one_test((100, 10_000), s)[0])
    row(f"{_name} / base, the tests' memory", 13)(lambda s=_larger: one_test((100, 10_000), s)[1])


@row("23 chromosomes, two workers / one, wall time", 1 / 1.6)
def _():
    data = xcpsi.simulate(200, 4000, n_chromosomes=23, n_changepoints=10)["signal"]
    settings = {"window": 15, "tolerance": 2, "n_changepoints": 10, "noise": xcpsi.Noise()}

    def on(n_workers):
        with dask.config.set(scheduler="threads", num_workers=n_workers):
            data.cpsi.infer("probe", by="chromosome", progress=False, **settings)

    return side_by_side(lambda: on(2), lambda: on(1), wall=True)


@row("10,000 series as a dimension / a loop", 1 / 10)
def _():
    data = xcpsi.simulate(1, 200, n_replicates=10_000)["signal"].isel(patient=0, drop=True)
    settings = {"window": 15, "tolerance": 2, "n_changepoints": 2, "noise": xcpsi.Noise()}
    series = list(data)
    return side_by_side(
        lambda: data.cpsi.infer("probe", component_dim=(), progress=False, **settings),
        lambda: [one.cpsi.infer("probe", **settings) for one in series],
    )


@row("Double CUSUM / scan, 200 x 20,000", 10)
def _():
    calls = (workload(200, 20_000, 50, statistic=name)[1] for name in ("double_cusum", "scan"))
    return side_by_side(*calls)


@row("over-conditioned 46 x 200, K = 10 / 1 second", 1)
def _():
    call = workload(46, 200, 10, rho=0.5, method="overconditioned")[1]
    return side_by_side(call)[0], 1.0


@row("the case 'paper' / the authors' recorded time", 1 / 20_000)
def _():
    case = next(case for case in json.loads(REFERENCE.read_text()) if case["name"] == "paper")
    data, noise = xr.DataArray(case["X"], dims=("row", "point")), xcpsi.Noise()
    settings = {"window": case["L"], "tolerance": case["W"], "n_changepoints": case["K"]}
    ours = side_by_side(
        lambda: data.cpsi.infer("point", noise=noise, standardize=False, **settings)
    )
    return ours[0], sum(test["cpu_seconds"] for test in case["hypotheses"])
