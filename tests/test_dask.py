"""Chunked arrays: lazy, equal to the in-memory result, and frugal with memory."""

import pickle
import threading
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from dask.base import tokenize

import xcpsi
from xcpsi._engine.running.reads import Read
from xcpsi._engine.running.runners import runner_for

SIGNAL = xcpsi.simulate(
    5, 70, n_chromosomes=3, effect=3, correlation=0.4, missing=0.05, n_replicates=2
)["signal"]
COMMON = {"window": 6, "by": "chromosome", "component_dim": "patient"}
GIVEN = COMMON | {"n_changepoints": 2, "noise": xcpsi.Noise(rho=0.2)}
WINDOWLESS = {"by": "chromosome", "component_dim": "patient"}
EACH_KIND = pytest.mark.parametrize(
    "settings", [GIVEN, COMMON, WINDOWLESS], ids=["given", "automatic", "windowless"]
)
pytestmark = pytest.mark.filterwarnings("ignore:.*too little data to estimate the noise")


def refuse_to_compute(*args, **kwargs):
    raise AssertionError("Something was computed.")


@pytest.fixture(params=["kept", "read again"])
def memory(request, monkeypatch):
    """Small tiles, and a memory budget that the array either fits in or far exceeds."""
    monkeypatch.setattr("xcpsi._engine.window.division._TILE_VALUES", 1)
    monkeypatch.setattr("xcpsi._engine.segments.division._TASK_VALUES", 150)
    if request.param == "read again":
        monkeypatch.setattr("xcpsi._engine.running.batches._BAND_BYTES", 1000)


def test_nothing_is_computed_with_noise_and_count_given(tmp_path):
    data = SIGNAL.assign_coords(name=("probe", [f"p{i}" for i in range(210)])).chunk(probe=50)
    with dask.config.set(scheduler=refuse_to_compute):
        result = data.cpsi.infer(data.cpsi.detect("probe", **GIVEN)).cpsi.adjust("bh")
        repr(result)
    assert result["p_value"].chunks and result["location"].chunks
    result.to_zarr(tmp_path / "result.zarr", consolidated=False)
    saved = xr.open_zarr(tmp_path / "result.zarr", consolidated=False)
    xr.testing.assert_identical(
        saved.compute(), data.compute().cpsi.infer("probe", **GIVEN).cpsi.adjust("bh")
    )


@pytest.mark.parametrize(
    "chunks",
    [
        {"probe": -1},
        {"probe": 4, "patient": 2},
        {"patient": 1, "replicate": 1},
        {"probe": (1, 100, 0, 109)},
    ],
    ids=str,
)
@EACH_KIND
def test_any_chunking_gives_the_in_memory_result(chunks, settings, memory):
    data = SIGNAL.transpose("probe", "replicate", "patient")
    lazy = data.chunk(chunks).cpsi.infer("probe", **settings)
    xr.testing.assert_identical(lazy.compute(), data.cpsi.infer("probe", **settings))


@pytest.mark.parametrize("method", ["minimal", "overconditioned", "split", None])
def test_scattered_groups_and_every_method(method, memory):
    data = SIGNAL.drop_vars("position").assign_coords(chromosome=("probe", np.arange(210) // 3 % 2))
    settings = GIVEN | {"method": method, "noise": xcpsi.Noise(), "statistic": "double_cusum"}
    settings = settings if method else WINDOWLESS
    lazy = data.chunk(probe=17).cpsi.infer("probe", **settings)
    xr.testing.assert_identical(lazy.compute(), data.cpsi.infer("probe", **settings))


@pytest.mark.parametrize("chunks", [{"probe": 33}, {"patient": 1}], ids=str)
def test_outliers_are_skipped_as_in_memory(chunks, memory):
    spiked = SIGNAL.copy()
    spiked[:, 1:3, [32, 99, 150]] = 12.0
    data, expected = spiked.chunk(chunks), spiked.cpsi.infer("probe", **WINDOWLESS)
    result = data.cpsi.infer("probe", **WINDOWLESS)
    xr.testing.assert_identical(result.compute(), expected)
    mask = result.cpsi.skipped(data)
    assert mask.chunks == data.chunks and tokenize(mask) == tokenize(result.cpsi.skipped(data))
    xr.testing.assert_identical(mask.compute(), expected.cpsi.skipped(spiked))
    assert mask[:, 1:3, [32, 99, 150]].any()


def test_a_lazy_result_refuses_an_edited_detection_when_computed():
    detection = SIGNAL.cpsi.detect("probe", **GIVEN)
    lazy = SIGNAL.chunk(probe=50).cpsi.infer(
        detection.assign_coords(location=detection["location"] + 1)
    )
    with pytest.raises(ValueError, match="its locations differ"):
        lazy.compute()


class Store:
    """An array that counts its reads, and how much of what it handed out is still in memory."""

    def __init__(self, values):
        self._values, self._lock = values, threading.RLock()
        self.shape, self.dtype, self.ndim = values.shape, values.dtype, values.ndim
        self.n_read = self.held = self.most_held = 0

    def _count(self, size):
        with self._lock:
            self.held += size
            self.n_read += max(size, 0)
            self.most_held = max(self.most_held, self.held)

    def __getitem__(self, index):
        chunk = self._values[index].copy()
        self._count(chunk.size)
        weakref.finalize(chunk, self._count, -chunk.size)
        return chunk


def stored(signal, chunks):
    store = Store(signal.values)
    meta = np.empty((0,) * signal.ndim)
    return store, signal.copy(data=dask.array.from_array(store, chunks, name=False, meta=meta))


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [(40, 250), (4, 1500), (1, -1)], ids=str)
@pytest.mark.parametrize(
    "settings",
    [{"window": 10, "n_changepoints": 5, "noise": xcpsi.Noise()}, {"window": 10}, {}],
    ids=["given", "automatic", "windowless"],
)
def test_a_large_array_is_never_in_memory_whole(chunks, settings, monkeypatch):
    signal = xcpsi.simulate(40, 20_000, n_changepoints=5)["signal"].drop_vars(
        ["chromosome", "position"]
    )
    monkeypatch.setattr("xcpsi._engine.window.division._TILE_VALUES", 5000)
    monkeypatch.setattr("xcpsi._engine.segments.division._TASK_VALUES", 5000)
    monkeypatch.setattr("xcpsi._engine.noise.estimating._SAMPLE_VALUES", 20_000)
    monkeypatch.setattr("xcpsi._engine.running.batches._BAND_BYTES", signal.nbytes // 32)
    store, data = stored(signal, chunks)
    with dask.config.set(num_workers=2):
        result = data.cpsi.infer("probe", **settings).compute()
    xr.testing.assert_identical(result, signal.cpsi.infer("probe", **settings))
    assert 0 < store.most_held < signal.size / 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chunks", "settings"),
    [((32, 200), {"covariates": "gc"}), ((1, -1), {"relative": True})],
    ids=str,
)
def test_a_background_is_taken_in_bounded_memory(chunks, settings, monkeypatch):
    rng, points = np.random.default_rng(0), np.arange(2000)
    values = rng.normal(size=(32, 2000)) + 3 * np.sin(points / 9) + points / 300
    signal = xr.DataArray(values, {"gc": ("probe", rng.random(2000))}, ("patient", "probe"))
    for name, value in {
        "segments.division._TASK_VALUES": 4000,
        "noise.estimating._SAMPLE_VALUES": 8000,
        "noise.inspecting._TASK_VALUES": 2000,
        "background.fitting._TASK_VALUES": 2000,
        "background.fitting._FEWEST_IN_COHORT": 4,
        "background.fitting._COHORT_VALUES": 1,
        "running.batches._BAND_BYTES": signal.nbytes // 32,
    }.items():
        monkeypatch.setattr(f"xcpsi._engine.{name}", value)
    store, data = stored(signal, chunks)
    with dask.config.set(num_workers=2):
        result = data.cpsi.infer("probe", **settings).compute()
    xr.testing.assert_identical(result, signal.cpsi.infer("probe", **settings))
    assert 0 < store.most_held < signal.size / 2


@pytest.mark.parametrize(("chunks", "most_passes"), [((40, 100), 7), ((1, -1), 1)], ids=str)
def test_whole_rows_are_read_in_bounded_memory(chunks, most_passes, monkeypatch):
    signal = xr.DataArray(np.random.default_rng(0).normal(size=(40, 5000)))
    monkeypatch.setattr("xcpsi._engine.running.batches._BAND_BYTES", signal.nbytes // 40)
    store, data = stored(signal, chunks)
    runner = runner_for(data.data[None], False)
    calls = [(Read(range(1), range(row, row + 1), range(5000)), 2) for row in range(40)]
    with dask.config.set(num_workers=2):
        medians = runner.fetch(runner.map("medians", np.median, calls, 1.0))
    np.testing.assert_array_equal(np.ravel(medians), np.median(signal, axis=1))
    assert store.most_held < signal.size / 4
    assert store.n_read <= most_passes * signal.size


@EACH_KIND
def test_a_small_array_is_computed_once(settings, tmp_path):
    store, data = stored(SIGNAL, 50)
    data = data.assign_coords(name=("probe", np.array([f"p{i}" for i in range(210)], dtype=object)))
    data.cpsi.infer("probe", **settings).to_netcdf(tmp_path / "result.nc")
    assert store.n_read == SIGNAL.size


@EACH_KIND
@pytest.mark.parametrize("change", ["noise", "order"])
def test_a_large_array_that_changes_between_passes_is_refused(settings, change, monkeypatch):
    monkeypatch.setattr("xcpsi._engine.running.batches._BAND_BYTES", 1000)
    rng = np.random.default_rng(0)

    def unsteady(chunk):
        if change == "order":
            return rng.permuted(chunk, axis=-1)
        return chunk + 1e-9 * rng.normal(size=chunk.shape)

    data = SIGNAL.copy(data=SIGNAL.chunk(probe=50).data.map_blocks(unsteady, dtype=float))
    with pytest.raises(ValueError, match=r"changed between two passes.*persist"):
        data.cpsi.infer("probe", **settings).compute()


@EACH_KIND
def test_equal_calls_have_equal_tokens(settings, memory):
    def token(data):
        return tokenize(data.chunk(probe=50).cpsi.infer("probe", **settings))

    assert token(SIGNAL) == token(SIGNAL.copy()) != token(-SIGNAL)


def test_using_a_noise_model_leaves_its_token():
    noise = xcpsi.Noise(rho=0.2)
    before = tokenize(noise)
    SIGNAL.cpsi.detect("probe", **COMMON, noise=noise)
    assert tokenize(noise) == before != tokenize(xcpsi.Noise(rho=0.3))


def test_calls_that_differ_stay_apart_when_computed_together(memory):
    variants = [
        {},
        {"noise": xcpsi.Noise(rho=0.3)},
        {"confidence": 0.9},
        {"method": "overconditioned"},
        {"statistic": "double_cusum"},
        {"tolerance": 1},
    ]
    results = [SIGNAL.chunk(probe=50).cpsi.infer("probe", **GIVEN | each) for each in variants]
    for each, result in zip(variants, dask.compute(*results), strict=True):
        xr.testing.assert_identical(result, SIGNAL.cpsi.infer("probe", **GIVEN | each))


@pytest.mark.parametrize("scheduler", ["threads", "synchronous", "processes"])
def test_a_warning_reaches_whoever_computes(scheduler):
    data = SIGNAL.where(SIGNAL["patient"] != SIGNAL["patient"][0], 1.0).chunk()
    selected = data.cpsi.detect("probe", **GIVEN)["selected"].data
    with pytest.warns(UserWarning, match="Constant components") as caught:
        selected.compute(scheduler=scheduler, num_workers=1)
    assert len(caught) == 1


def test_what_is_computed_at_the_call_warns_there_and_not_again():
    data = SIGNAL.where(SIGNAL["patient"] != SIGNAL["patient"][0], 1.0).chunk()
    with pytest.warns(UserWarning, match="Constant components"):
        result = data.cpsi.detect("probe", **WINDOWLESS)
    with warnings.catch_warnings(action="error"):
        result.compute()


def test_a_masked_array_has_missing_values(memory):
    masked = dask.array.ma.masked_equal(SIGNAL.fillna(-9).chunk(probe=50).data, -9)
    lazy = SIGNAL.copy(data=masked).cpsi.infer("probe", **GIVEN)
    xr.testing.assert_identical(lazy.compute(), SIGNAL.cpsi.infer("probe", **GIVEN))


def test_the_graph_is_small_and_holds_no_data():
    data = xr.DataArray(
        dask.array.zeros((1000, 10**6), chunks=(1000, 10**4)), dims=("row", "point")
    )
    graph = dict(
        data.cpsi.infer("point", window=15, n_changepoints=50, noise=xcpsi.Noise()).__dask_graph__()
    )
    assert len(graph) < 4000
    assert len(pickle.dumps(graph)) < 3e6


def test_batches_do_not_wait_for_the_thread_that_runs_them(monkeypatch):
    monkeypatch.setattr("xcpsi._engine.running.batches._BAND_BYTES", 1000)
    with ThreadPoolExecutor(1) as pool, dask.config.set(pool=pool):
        result = SIGNAL.chunk(probe=50).cpsi.detect("probe", **GIVEN).compute()
    xr.testing.assert_identical(result, SIGNAL.cpsi.detect("probe", **GIVEN))


def test_the_number_of_threads_does_not_matter():
    signal = xcpsi.simulate(60, 3000, n_changepoints=40, correlation=0.3)["signal"]
    with dask.config.set(scheduler="synchronous"):
        expected = signal.cpsi.infer("probe", window=10)
    with dask.config.set(scheduler="threads", num_workers=4):
        xr.testing.assert_identical(signal.cpsi.infer("probe", window=10), expected)
