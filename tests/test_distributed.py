"""A cluster of worker processes on this machine."""

import os
import time

import xarray as xr
from distributed import Client, LocalCluster

import xcpsi


def slowly(chunk):
    time.sleep(0.05)
    return chunk


def n_finished(dask_scheduler, prefix):
    counts = (p.state_counts for name, p in dask_scheduler.task_prefixes.items() if prefix in name)
    return sum(count["memory"] for count in counts)


def test_cold_cache_and_a_lost_worker(tmp_path, monkeypatch):
    monkeypatch.setattr("xcpsi._engine.batches._BAND_BYTES", 30_000)
    signal = xcpsi.simulate(12, 150, n_chromosomes=24, rho=0.3, correlation=0.3, missing=0.05)[
        "signal"
    ]
    signal.chunk(probe=100).to_zarr(tmp_path / "data.zarr", consolidated=False)
    automatic = {"window": 10, "by": "chromosome"}
    given = automatic | {"n_changepoints": 2, "noise": xcpsi.Noise(rho=0.3)}
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        env={"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
        silence_logs=50,
    )
    with cluster, Client(cluster) as client:
        stored = xr.open_zarr(tmp_path / "data.zarr", consolidated=False)["signal"]
        slow = stored.copy(data=stored.data.map_blocks(slowly))
        running = slow.cpsi.infer("probe", **given).persist()
        deadline = time.monotonic() + 240
        while client.run_on_scheduler(n_finished, prefix="scoring") < 3:
            assert time.monotonic() < deadline
            time.sleep(0.02)
        victim, process = next(iter(client.run(os.getpid).items()))
        assert client.run_on_scheduler(n_finished, prefix="gather") == 0
        os.kill(process, 9)
        xr.testing.assert_identical(running.compute(), signal.cpsi.infer("probe", **given))
        assert victim not in client.run(os.getpid)
        assert list((tmp_path / "cache").rglob("*.nbc"))

        expected = signal.cpsi.infer("probe", **automatic)
        for data in (stored, stored.persist()):
            xr.testing.assert_allclose(
                data.cpsi.infer("probe", **automatic).compute(), expected, rtol=1e-9
            )
