"""Behaviour of a whole process: imports, a read-only install, progress and interruption."""

import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import xcpsi
from xcpsi._imports import in_use

PACKAGE = Path(xcpsi.__file__).parent


def run(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, **options
    )


def test_import_loads_neither_numba_nor_matplotlib():
    code = "import sys, xcpsi; xcpsi.Noise(); print({'numba', 'matplotlib'} & set(sys.modules))"
    assert run(code).stdout.strip() == "set()"


def test_works_without_any_writable_cache_folder(tmp_path):
    # A file in each folder's place stops even root from writing there.
    shutil.copytree(PACKAGE, tmp_path / "xcpsi", ignore=shutil.ignore_patterns("__pycache__"))
    for marker in (tmp_path / "xcpsi").rglob("__init__.py"):
        (marker.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    code = (
        "import xcpsi; print(xcpsi.__file__); signal = xcpsi.simulate(4, 60, effect=9)['signal'];"
        "print(signal.cpsi.detect('probe', window=9, noise=xcpsi.Noise()).location.values)"
    )
    output = run(code, cwd=tmp_path, env=environment).stdout
    assert output.splitlines() == [str(tmp_path / "xcpsi" / "__init__.py"), "[20 40]"]
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize("chunks", [None, {"probe": 100}])
@pytest.mark.parametrize(
    ("progress", "quiet_seconds", "shown"),
    [(None, 1e6, False), (None, 0, True), (True, 1e6, True), (False, 0, False)],
)
def test_progress_bar(chunks, progress, quiet_seconds, shown, capsys, monkeypatch):
    monkeypatch.setattr("xcpsi._engine.running.progress._QUIET_SECONDS", quiet_seconds)
    data = xcpsi.simulate(n_chromosomes=6)["signal"]
    data = data.chunk(chunks) if chunks else data
    data.cpsi.infer("probe", window=10, by="chromosome", progress=progress).compute()
    written = capsys.readouterr().err
    assert ("xcpsi: testing" in written) == shown
    assert not written.rstrip("\r").rpartition("\r")[2].strip()  # The last is wiped.
    assert "\n" not in written


def test_a_package_that_another_thread_is_importing_is_waited_for(tmp_path, monkeypatch):
    (tmp_path / "slow_package.py").write_text(
        "import builtins, time\nbuiltins.has_begun.set()\ntime.sleep(0.2)\nis_whole = True\n"
    )
    has_begun = threading.Event()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("builtins.has_begun", has_begun, raising=False)
    assert in_use("slow_package") is None
    threading.Thread(target=__import__, args=["slow_package"]).start()
    has_begun.wait()
    assert in_use("slow_package").is_whole


def test_the_accessor_says_what_it_offers():
    data = xcpsi.simulate(4, 60)["signal"]
    assert "infer" in repr(data.cpsi) and "segments" not in repr(data.cpsi)
    shown = repr(data.cpsi.detect("probe", window=9, noise=xcpsi.Noise()).cpsi)
    assert "table           One row for each selected pair" in shown and "0x" not in shown


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_process_works_after_a_call():
    code = """
import multiprocessing, threading, xcpsi, xcpsi._engine.running.runners
xcpsi._engine.running.runners._WORTH_THREADS_SECONDS = 0
def work(chunked):
    data = xcpsi.simulate(4, 60, effect=9)["signal"]
    data = data.chunk(probe=20) if chunked else data
    return data.cpsi.detect("probe", window=9, noise=xcpsi.Noise()).sizes["changepoint"]
print(work(False), work(True), threading.active_count())
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(*pool.map_async(work, [False, True]).get(60))
"""
    assert run(code).stdout.splitlines() == ["2 2 1", "2 2"]


@pytest.mark.slow
def test_an_interrupt_ends_a_run_part_way():
    code = (
        "import xcpsi;"
        "data = xcpsi.simulate(300, 2000, n_chromosomes=20, correlation=0.5)['signal'];"
        "data.cpsi.infer('probe', window=20, n_changepoints=1000, progress=True); print('finished')"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=-1, stderr=-1, text=True) as process:
        assert any("testing" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        try:
            output, errors = process.communicate(timeout=120)
        finally:
            process.kill()
    assert "KeyboardInterrupt" in errors and "finished" not in output
