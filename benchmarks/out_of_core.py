"""Peak memory from a 1,000 x 1,000,000 float32 zarr store (4 GB) to a zarr result.

Usage: python benchmarks/out_of_core.py FOLDER [ROWS_PER_CHUNK POINTS_PER_CHUNK]
"""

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

SHAPE, N_CHANGES = (1000, 1_000_000), 50


def write_store(path, chunks):
    rng = np.random.default_rng(0)
    shifts = 2 * rng.choice([-1, 0, 1], (SHAPE[0], N_CHANGES + 1), p=[0.125, 0.75, 0.125])
    levels, segments = (
        shifts.cumsum(axis=1).astype("f4"),
        np.arange(SHAPE[1]) * (N_CHANGES + 1) // SHAPE[1],
    )

    def add_levels(noise, block_info):
        rows, points = (slice(*ends) for ends in block_info[0]["array-location"])
        return noise + levels[rows][:, segments[points]]

    noise = dask.array.random.default_rng(0).standard_normal(SHAPE, chunks=chunks, dtype="f4")
    signal = xr.DataArray(
        noise.map_blocks(add_levels, dtype="f4"), dims=("patient", "probe"), name="signal"
    )
    signal.to_zarr(path, consolidated=False)


def analyse(path, given):
    start = time.perf_counter()
    signal = xr.open_zarr(path, consolidated=False)["signal"]
    settings = {"noise": xcpsi.Noise(), "n_changepoints": N_CHANGES} if given else {}
    output = path.with_name(f"result_{given}.zarr")
    result = signal.cpsi.infer("probe", window=15, tolerance=2, progress=False, **settings)
    result.to_zarr(output, consolidated=False)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    selected = xr.open_zarr(output, consolidated=False)["selected"].values
    return f"{peak / 1e9:.2f} GB, {seconds:.0f} s, {len(selected)} changes, {selected.sum()} tests"


def in_new_process(function, *args):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


if __name__ == "__main__":
    chunks = tuple(map(int, sys.argv[2:])) or (1000, 10_000)
    with tempfile.TemporaryDirectory(dir=sys.argv[1]) as folder:
        store = Path(folder) / "signal.zarr"
        in_new_process(write_store, store, chunks)
        for given, name in ((True, "noise and count given"), (False, "window only")):
            print(f"chunks {chunks}, {name}: {in_new_process(analyse, store, given)}", flush=True)
