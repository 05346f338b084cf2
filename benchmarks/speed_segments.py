"""The rows of the speed benchmark for the detector without a window."""

import dask
import fastcpd
import numpy as np
import xarray as xr

import xcpsi
from benchmarks.measuring import peak_bytes, row, side_by_side, testing_stage
from xcpsi._core.segments import estimates

GIVEN = {"noise": xcpsi.Noise()}


def cohort(n_components, n_points, count, **options):
    return xcpsi.simulate(n_components, n_points, n_changepoints=count, **options)["signal"]


def call(data, task="infer", **settings):
    return lambda: getattr(data.cpsi, task)("probe", progress=False, **settings)


def against_fastcpd(data, task, **settings):
    rows = data.values
    return side_by_side(
        call(data, task, **settings), lambda: [fastcpd.segmentation.mean(each) for each in rows]
    )


@row("no window: detect 200 x 20,000, noise given / fastcpd", 1.5)
def _():
    return against_fastcpd(cohort(200, 20_000, 50), "detect", **GIVEN)


@row("no window: infer 200 x 20,000, nothing given / fastcpd", 8)
def _():
    return against_fastcpd(cohort(200, 20_000, 50), "infer")


@row("no window: a running total / a series with 49 steps", 10)
def _():
    rng = np.random.default_rng(0)
    total = xr.DataArray(rng.poisson(5, 100_000).cumsum(), dims="probe")
    return side_by_side(call(total), call(cohort(1, 100_000, 49, fraction=1, effect=3)))


@row("no window: components correlated at 0.5 / independent", 4)
def _():
    return side_by_side(*(call(cohort(200, 20_000, 50, correlation=r)) for r in (0.5, 0.0)))


for _name, _window in (("no window", None), ("window", 15)):

    @row(f"{_name}: 10,000 series of 200, nothing else given / fastcpd", 10)
    def _(window=_window):
        grid = cohort(1, 200, 2, n_replicates=10_000).isel(patient=0, drop=True)
        return against_fastcpd(grid, "infer", component_dim=(), window=window)


for _name, _shape, _count in (
    ("10 N", (100, 100_000), 10),
    ("10 N, no change", (100, 100_000), 0),
    ("10 D", (1000, 10_000), 10),
):

    def _calls(shape=_shape, count=_count):
        return (call(cohort(*each, count)) for each in (shape, (100, 10_000)))

    row(f"no window: {_name} / base, time", 13)(lambda c=_calls: side_by_side(*c()))
    row(f"no window: {_name} / base, memory", 13)(lambda c=_calls: tuple(map(peak_bytes, c())))


@row("no window: one test, N 200,000 / 2,000", 1.5)
def _():
    calls = (
        call(cohort(50, n_points, 10), max_window=128, **GIVEN) for n_points in (200_000, 2_000)
    )
    return testing_stage(estimates, "_hybrid", *calls)[0]


@row("no window: 23 chromosomes, two workers / one, wall time", 1 / 1.6)
def _():
    infer = call(cohort(200, 4000, 10, n_chromosomes=23), by="chromosome")

    def on(n_workers):
        with dask.config.set(scheduler="threads", num_workers=n_workers):
            infer()

    return side_by_side(lambda: on(2), lambda: on(1), wall=True)
