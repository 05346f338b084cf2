"""A cluster of worker processes on this machine."""

import gc
import os
import time
from functools import partial

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import xcpsi

pytestmark = pytest.mark.slow
SIGNAL = xcpsi.simulate(12, 150, n_chromosomes=12, rho=0.3, correlation=0.3, missing=0.05)["signal"]
GIVEN = {"by": "chromosome", "window": 10, "n_changepoints": 2, "noise": xcpsi.Noise(rho=0.3)}
WINDOWLESS = {"by": "chromosome"}
# The first leaves its work to `compute`, and the second does it at the call.
EACH_KIND = pytest.mark.parametrize("settings", [GIVEN, WINDOWLESS], ids=["given", "windowless"])


def local_cluster(**environment):
    return LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        env=environment,
        silence_logs=50,
    )


@pytest.fixture(scope="module")
def cluster():
    for settings in (GIVEN, WINDOWLESS):  # The workers then find the kernels compiled.
        SIGNAL.cpsi.infer("probe", **settings)
    with local_cluster() as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture(params=["kept", "read again"])
def memory(request, monkeypatch):
    if request.param == "read again":
        monkeypatch.setattr("xcpsi._engine.running.batches._BAND_BYTES", SIGNAL.nbytes // 12)


def assert_as_in_memory(result, settings):
    xr.testing.assert_allclose(result.compute(), SIGNAL.cpsi.infer("probe", **settings), rtol=1e-9)


def first_time(marker):
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def kill_worker_once(marker, chunk, block_id):
    if block_id[1] == 10 and first_time(marker):
        os.kill(os.getpid(), 9)
    return chunk


def fail_once(marker, chunk):
    if first_time(marker):
        raise OSError("A passing fault.")
    return chunk


def test_workers_compile_what_they_need(tmp_path):
    SIGNAL.chunk(probe=100).to_zarr(tmp_path / "data.zarr", consolidated=False)
    stored = xr.open_zarr(tmp_path / "data.zarr", consolidated=False)["signal"]
    with local_cluster(NUMBA_CACHE_DIR=str(tmp_path / "cache")) as cluster, Client(cluster):
        result = stored.cpsi.detect("probe", **GIVEN).compute()
    xr.testing.assert_identical(result, stored.compute().cpsi.detect("probe", **GIVEN))
    assert list((tmp_path / "cache").rglob("*.nbc"))


@EACH_KIND
def test_a_shuffle_between_workers(client, memory, settings):
    shuffled = SIGNAL.chunk(patient=3).data.rechunk((-1, 300), method="p2p")
    assert_as_in_memory(SIGNAL.copy(data=shuffled).cpsi.infer("probe", **settings), settings)


@EACH_KIND
def test_a_persisted_array(client, memory, settings):
    result = SIGNAL.chunk(probe=300).persist().cpsi.infer("probe", **settings).persist()
    assert_as_in_memory(result, settings)


def test_what_is_lazy_keeps_a_persisted_array_alive(client):
    def persisted(offset):  # Each has keys of its own, and no one else holds it.
        return (SIGNAL + offset).chunk(probe=300).persist()

    expected = SIGNAL.cpsi.infer("probe", **GIVEN)
    result, fitted = persisted(1).cpsi.infer("probe", **GIVEN), expected.cpsi.fitted(persisted(2))
    gc.collect()
    client.submit(int).result()  # By now the scheduler has heard of all that was let go.
    xr.testing.assert_allclose(result["effect"].compute(), expected["effect"])
    xr.testing.assert_allclose(fitted.compute(), expected.cpsi.fitted(SIGNAL + 2))


@EACH_KIND
def test_annotations_survive(client, memory, settings, tmp_path):
    chunked = SIGNAL.chunk(probe=300).data
    with dask.annotate(retries=1):
        flaky = chunked.map_blocks(partial(fail_once, tmp_path / "failed"), meta=np.empty((0, 0)))
    # dask drops the annotations of whatever it fuses, as it would here on computing the result.
    with dask.config.set({"optimization.fuse.active": settings is not GIVEN}):
        assert_as_in_memory(SIGNAL.copy(data=flaky).cpsi.infer("probe", **settings), settings)
    assert (tmp_path / "failed").exists()


@EACH_KIND
def test_a_warning_reaches_the_client(client, settings):
    data = SIGNAL.where(SIGNAL["patient"] != SIGNAL["patient"][0], 1.0).chunk()
    with pytest.warns(UserWarning, match="Constant components"):
        data.cpsi.infer("probe", **settings).compute()


def test_a_computed_result_outlives_the_client(cluster):
    with Client(cluster):
        result = SIGNAL.chunk(probe=300).cpsi.infer("probe", **WINDOWLESS)
    assert_as_in_memory(result, WINDOWLESS)


def test_a_worker_that_is_lost_in_a_batch(client, tmp_path, monkeypatch):
    monkeypatch.setattr("xcpsi._engine.running.batches._BAND_BYTES", SIGNAL.nbytes // 12)
    killer = partial(kill_worker_once, tmp_path / "killed")
    fatal = SIGNAL.chunk(probe=100).data.map_blocks(killer, meta=np.empty((0, 0)))
    before = set(client.run(os.getpid).values())
    assert_as_in_memory(SIGNAL.copy(data=fatal).cpsi.infer("probe", **WINDOWLESS), WINDOWLESS)
    assert before - set(client.run(os.getpid).values())


def slowly(chunk):
    time.sleep(0.05)
    return chunk


def test_a_lost_worker_that_was_running_the_batches(client, monkeypatch):
    monkeypatch.setattr("xcpsi._engine.running.batches._BAND_BYTES", SIGNAL.nbytes // 12)
    slow = SIGNAL.copy(data=SIGNAL.chunk(probe=100).data.map_blocks(slowly))
    running = slow.cpsi.infer("probe", **GIVEN).persist()
    deadline = time.monotonic() + 240
    while not (victim := client.run_on_scheduler(worker_in_second_batch)):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    os.kill(client.run(os.getpid)[victim], 9)
    assert_as_in_memory(running, GIVEN)
    assert victim not in client.run(os.getpid)


def worker_in_second_batch(dask_scheduler):
    batches = [task for task in dask_scheduler.tasks.values() if "xcpsi_batch" in task.prefix.name]
    if any(task.state == "memory" for task in batches):
        return next((task.processing_on.address for task in batches if task.processing_on), None)
    return None
