"""How the benchmarks take time and memory."""

import os
import signal
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import cache
from unittest import mock

import numpy as np

_SECONDS = 3.0
ROWS = []


def row(name, target):
    """Register a measurement that returns two amounts, whose ratio should be at most `target`."""
    return lambda measure: ROWS.append((name, target, measure))


def side_by_side(*calls, wall=False):
    """The median time of each call, warm, taken in turn so that all meet the same machine load."""
    clock, rounds = time.perf_counter if wall else time.process_time, []
    for call in calls:
        call()
    began = time.perf_counter()
    while len(rounds) < 3 or time.perf_counter() - began < _SECONDS:
        rounds.append([])
        for call in calls:
            start = clock()
            call()
            rounds[-1].append(clock() - start)
    return np.median(rounds, axis=0)


def peak_bytes(call):
    """The most memory that the call holds at a time, beyond its input."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def testing_stage(module, name, *calls):
    """For each `infer` call, one test's time and the tests' peak memory, from the named task."""
    replays, n_tests, stage = [], [], getattr(module, name)
    for call in calls:
        with mock.patch.object(module, name, wraps=stage) as spy:
            n_tests.append(int(call()["selected"].sum()))
        replays.append(lambda spy=spy: [stage(*task.args) for task in spy.call_args_list])
    return side_by_side(*replays) / n_tests, tuple(map(peak_bytes, replays))


@cache
def cold_start(settings):
    """The wall time of a whole process that makes one call: without a cache, then with."""
    code = f"import xcpsi; xcpsi.simulate(missing=0.1)['signal'].cpsi.infer('probe', {settings})"
    times = []
    with tempfile.TemporaryDirectory() as cache_folder:
        for _ in range(4):
            start = time.perf_counter()
            environment = os.environ | {"NUMBA_CACHE_DIR": cache_folder}
            subprocess.run([sys.executable, "-c", code], env=environment, check=True)
            times.append(time.perf_counter() - start)
    return times[0], np.median(times[1:])


def interruption():
    """The wall time from Ctrl-C, in the middle of the tests, until the process has ended."""
    code = (
        "import xcpsi;"
        "data = xcpsi.simulate(300, 2000, n_chromosomes=20, correlation=0.5)['signal'];"
        "data.cpsi.infer('probe', window=20, n_changepoints=1000, progress=True)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE, text=True) as run:
        next(line for line in run.stderr if "testing" in line)
        start = time.perf_counter()
        run.send_signal(signal.SIGINT)
        run.communicate()
        return time.perf_counter() - start
