"""The kernels without the JIT, without Numba's internals, and with a cache that is damaged."""

import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import xcpsi
from tests.helpers import random_case

ROOT = Path(__file__).parent.parent
# One small kernel, and whether it came from the cache.
ONE_KERNEL = """
import numpy as np
from xcpsi._core.window import scores, statistics
print(scores.best_sets(np.array([[3.0, 0.0]]), statistics.SCAN)[1], end=" ")
print("cached" if scores._best_sets.stats.cache_hits else "compiled")
"""


def run(code, stderr=None, **variables):
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    options = {"cwd": ROOT, "env": environment, "stdout": subprocess.PIPE, "stderr": stderr}
    return subprocess.run([sys.executable, "-c", code], text=True, check=True, **options).stdout


def numbers():
    """P-values and intervals from small problems that between them reach every kernel."""
    results = []
    for seed, (kind, statistic, missing) in enumerate(
        [("ar1", "scan", 0.0), ("terms", "scan", 0.2), ("dense", "double_cusum", "gaps")]
    ):
        case = random_case(seed, kind, statistic, missing, by_penalty=seed == 1)
        for method in ("minimal", "overconditioned"):
            results.append(case.data.cpsi.infer("point", method=method, **case.settings))
    signal = xcpsi.simulate(3, 90, effect=3, fraction=0.7, missing=0.03)["signal"]
    results.append(signal.cpsi.infer("probe", window=6))
    results.append(signal.cpsi.infer("probe"))
    correlated = xcpsi.simulate(3, 60, effect=3, fraction=0.7, correlation=0.5)["signal"]
    noise = xcpsi.Noise.from_covariance(0.5 + 0.5 * np.eye(3), np.eye(60))
    results.append(correlated.cpsi.infer("probe", noise=noise))
    tables = [result.cpsi.table()[["p_value", "ci_low", "ci_high"]] for result in results]
    assert all(len(table) for table in tables)
    return np.concatenate(tables).tolist()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_plain_python_gives_the_same_numbers():
    code = (
        "import json, warnings; warnings.simplefilter('error', RuntimeWarning);"
        "from tests.test_kernels import numbers; print(json.dumps(numbers()))"
    )
    np.testing.assert_allclose(json.loads(run(code, NUMBA_DISABLE_JIT=1)), numbers(), rtol=1e-8)


def test_kernels_work_without_numbas_internals(tmp_path):
    hide = """
import builtins
def refuse(name, scope=None, *args, usual=__import__, **options):
    if name.startswith("numba") and scope and scope["__name__"].endswith("numba_internals"):
        raise ImportError(name)
    return usual(name, scope, *args, **options)
builtins.__import__ = refuse
"""
    check = "assert '_nrt' not in scores._best_sets.targetoptions"
    assert run(hide + ONE_KERNEL + check, NUMBA_CACHE_DIR=tmp_path) == "[1] compiled\n"


def test_a_subroutine_is_compiled_once_and_the_collector_is_left_as_it_was(tmp_path):
    code = """
import gc, numpy as np
from xcpsi._core import intervals, jit
@jit.subroutine
def twice(edges):
    return intervals.append_interval(edges, intervals.append_interval(edges, 0, 0., 1.), 2., 3.)
for switch in (gc.enable, gc.disable):
    switch()
    edges = np.zeros((3, 2), "f8" if gc.isenabled() else "f4")
    size = jit.numba.njit(lambda edges: twice(edges))(edges)
    print(size, len(intervals.append_interval.signatures), gc.isenabled())
"""
    assert run(code, NUMBA_CACHE_DIR=tmp_path) == "2 1 True\n2 2 False\n"


def test_only_one_module_knows_numbas_internals():
    private = ("_nrt", "no_cpython_wrapper", "no_cfunc_wrapper", "._cache", "numba.core")
    files = (ROOT / "xcpsi").rglob("*.py")
    documented = "from numba.core import event"
    texts = {path: path.read_text("utf-8").replace(documented, "") for path in files}
    knowing = [path.name for path, text in texts.items() if any(word in text for word in private)]
    assert knowing == ["numba_internals.py"]


def test_a_damaged_cache_is_rebuilt(tmp_path):
    # Reloading the module makes a fresh kernel, as a new process would.
    code = f"""
import importlib, pathlib
from xcpsi._core.window import scores
def call():
    importlib.reload(scores)
    exec({ONE_KERNEL!r})
def zero_the_code(whole):
    start = whole.index(b"ELF") if b"ELF" in whole else len(whole) // 2
    return whole[:start] + bytes(512) + whole[start + 512 :]
call()
for pattern in ("*.nbi", "*.nbc"):
    for damage in (lambda whole: b"", lambda whole: whole[: len(whole) // 2], zero_the_code):
        for path in pathlib.Path({str(tmp_path)!r}).rglob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        call(), call()
"""
    lines = run(code, NUMBA_CACHE_DIR=tmp_path).splitlines()
    assert lines == ["[1] compiled"] + ["[1] compiled", "[1] cached"] * 6


def test_a_full_disk_costs_only_the_cache(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    output = run(limit + ONE_KERNEL, NUMBA_CACHE_DIR=tmp_path, PYTHONDONTWRITEBYTECODE=1)
    assert output == "[1] compiled\n" and not list(tmp_path.rglob("*.nbc"))


@pytest.mark.slow
def test_a_terminal_is_told_once_and_only_what_is_used_is_compiled(tmp_path):
    code = (
        "import xcpsi;"
        "xcpsi.simulate()['signal'].cpsi.detect('probe', window=9, noise=xcpsi.Noise(), penalty=9)"
    )
    screen, terminal = pty.openpty()
    for _ in range(2):
        run(code, terminal, NUMBA_CACHE_DIR=tmp_path)
        os.write(terminal, b"<end>")
    shown = ""
    while shown.count("<end>") < 2:
        shown += os.read(screen, 1000).decode()
    os.close(screen), os.close(terminal)
    assert [part.count("compiling") for part in shown.split("<end>")] == [1, 0, 0]
    modules = {path.name.split(".")[0] for path in tmp_path.rglob("*.nbi")}
    assert modules == {"filter", "scores", "selection"}
