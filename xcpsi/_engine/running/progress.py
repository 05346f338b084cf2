"""A progress bar that the tasks themselves advance, so that it also serves a lazy result."""

import threading
import warnings
from collections.abc import Callable
from typing import Any

from tqdm.std import TqdmDefaultWriteLock

with warnings.catch_warnings():  # Without ipywidgets, a notebook gets the text bar.
    warnings.filterwarnings("ignore", "IProgress not found")
    from tqdm.auto import tqdm

_QUIET_SECONDS = 2.0


class _Bar(tqdm):
    monitor_interval = 0  # tqdm's thread would outlive the call, which makes a fork unsafe.


# Its whole lock has a semaphore too, for which Python may start a process that keeps track of it.
_Bar.set_lock(TqdmDefaultWriteLock.th_lock)


class Progress:
    """One bar for each stage. `show` None keeps it hidden until the stage has become long."""

    def __init__(self, show: bool | None):
        self._show = show
        self._lock = threading.Lock()
        self._stages: dict[str, tuple[Any, set[int]]] = {}  # the bar, and the finished tasks

    def __reduce__(self) -> tuple[type, tuple[bool]]:
        # A copy in a worker process would see only its own tasks, and has no terminal.
        return Progress, (False,)

    def run(self, stage: str, index: int, total: int, task: Callable[..., Any], *args: Any) -> Any:
        """Run task number `index` of a stage."""
        result = task(*args)
        with self._lock:
            if self._show or (self._show is None and total > 1):
                self._advance(stage, index, total)
        return result

    def close(self) -> None:
        """Take down the bars of a run that was cut short, and show no more."""
        with self._lock:
            self._show = False
            while self._stages:
                self._stages.popitem()[1][0].close()

    def _advance(self, stage: str, index: int, total: int) -> None:
        if stage not in self._stages:  # Begun after a task, so its pace leaves out compilation.
            delay = 0 if self._show else _QUIET_SECONDS
            style = {"unit": "task", "leave": False, "position": 0}
            bar = _Bar(desc=f"xcpsi: {stage}", total=total, delay=delay, **style)
            self._stages[stage] = bar, set()
        bar, done = self._stages[stage]
        if index in done:  # An interrupted lazy result is being computed again.
            done.clear()
        done.add(index)
        bar.update(len(done) - bar.n)
        if len(done) == total:
            self._stages.pop(stage)[0].close()
