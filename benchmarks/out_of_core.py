"""Peak memory and time from a float32 zarr store, 4 GB by default, to a zarr result."""

import argparse
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import dask.array
import numpy as np
import xarray as xr

import xcpsi

N_ROWS, N_CHANGES, STEP = 1000, 50, 2
MOST_BYTES = 2e9
WINDOW = {"window": 15, "tolerance": 2}
# For each case: whether the rows share their changes, and the settings.
CASES = {
    "default": (False, {"layout": "pairs"}),
    "window": (True, WINDOW),
    "given": (True, WINDOW | {"noise": xcpsi.Noise(), "n_changepoints": N_CHANGES}),
}


def changes(n_points, shared):
    """(rows, changes) locations, and the rows' levels before, between and after them."""
    rng = np.random.default_rng(0)
    shape = (N_ROWS, N_CHANGES + 1)
    if shared:  # A quarter of the rows take part in each.
        shifts = rng.choice([-1, 0, 1], shape, p=[0.125, 0.75, 0.125])
        locations = np.tile(np.arange(1, shape[1]) * n_points // shape[1], (N_ROWS, 1))
    else:
        shifts = rng.choice([-1, 1], shape)
        locations = np.sort([1 + rng.choice(n_points - 1, N_CHANGES, False) for _ in shifts])
    return locations, STEP * shifts.cumsum(axis=1).astype("f4")


def write_store(path, n_points, chunks, shared):
    locations, levels = changes(n_points, shared)

    def add_levels(noise, block_info):
        rows, points = (np.arange(*ends) for ends in block_info[0]["array-location"])
        return noise + [
            levels[row, np.searchsorted(locations[row], points, "right")] for row in rows
        ]

    rng = dask.array.random.default_rng(0)
    noise = rng.standard_normal((N_ROWS, n_points), chunks=chunks, dtype="f4")
    signal = xr.DataArray(
        noise.map_blocks(add_levels, dtype="f4"), dims=("patient", "probe"), name="signal"
    )
    signal.to_zarr(path, consolidated=False)


def analyse(store, output, settings):
    """The peak memory in bytes, and a line with the other figures."""
    wall, cpu = time.perf_counter(), time.process_time()
    signal = xr.open_zarr(store, consolidated=False)["signal"]
    signal.cpsi.infer("probe", progress=False, **settings).to_zarr(output, consolidated=False)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    n_tests = int(xr.open_zarr(output, consolidated=False)["p_value"].count())
    return peak, f"{wall:.0f} s, {cpu:.0f} CPU s, {n_tests} tests"


def in_new_process(function, *args):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="where the stores are written, and deleted afterwards")
    parser.add_argument("chunks", nargs="*", type=int, default=[1000, 10_000], help="ROWS POINTS")
    parser.add_argument("--points", type=int, default=1_000_000)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    options = parser.parse_args()
    chunks, peaks = tuple(options.chunks), []
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        for case in options.cases:
            shared, settings = CASES[case]
            store, output = Path(folder, f"shared_{shared}.zarr"), Path(folder, f"{case}.zarr")
            if not store.exists():
                in_new_process(write_store, store, options.points, chunks, shared)
            peak, figures = in_new_process(analyse, store, output, settings)
            print(f"chunks {chunks}, {case}: {peak / 1e9:.2f} GB, {figures}", flush=True)
            peaks.append(peak)
    if max(peaks) >= MOST_BYTES:
        sys.exit(f"The peak is not under {MOST_BYTES / 1e9:.0f} GB.")


if __name__ == "__main__":
    main()
