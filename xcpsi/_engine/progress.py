"""A progress bar that the tasks themselves advance, so that it also serves a lazy result."""

import threading
import time
import warnings
from collections.abc import Callable
from typing import Any

_QUIET_SECONDS = 2.0


class Progress:
    """One bar for each stage. `show` None keeps it hidden until the run has become long."""

    def __init__(self, show: bool | None):
        self._show = show
        self._lock = threading.Lock()
        self._began = self._last_active = 0.0
        self._n_running = 0
        self._done: dict[str, set[int]] = {}
        self._first_done: dict[str, float] = {}
        self._bars: dict[str, Any] = {}

    def __reduce__(self) -> tuple[type, tuple[bool]]:
        # A copy in a worker process would see only its own tasks, and has no terminal.
        return Progress, (False,)

    def run(self, stage: str, index: int, total: int, task: Callable[..., Any], *args: Any) -> Any:
        """Run task number `index` of a stage."""
        if self._show is False:
            return task(*args)
        with self._lock:
            now = time.monotonic()
            if not self._n_running and now - self._last_active > _QUIET_SECONDS:
                self._began = now
            self._n_running += 1
        try:
            result = task(*args)
        finally:
            with self._lock:
                self._n_running -= 1
                self._last_active = time.monotonic()
        with self._lock:
            self._advance(stage, index, total)
        return result

    def close(self) -> None:
        """Take down the bars of a run that was cut short, and show no more."""
        with self._lock:
            self._show = False
            while self._bars:
                self._bars.popitem()[1].close()

    def _advance(self, stage: str, index: int, total: int) -> None:
        done = self._done.setdefault(stage, set())
        if index in done:  # An interrupted lazy result is being computed again.
            done.clear()
        done.add(index)
        # The pace is taken from the first finished task on, which leaves compilation out of it.
        now = time.monotonic()
        if len(done) == 1:
            self._first_done[stage] = now
        remaining = (now - self._first_done[stage]) * (total - len(done)) / max(len(done) - 1, 1)
        is_long = now - self._began > _QUIET_SECONDS and remaining > _QUIET_SECONDS / 4
        if stage not in self._bars and (self._show or (self._show is None and is_long)):
            self._bars[stage] = _new_bar(stage, len(done), total)
        if stage in self._bars:
            self._bars[stage].update(len(done) - self._bars[stage].n)
            if len(done) == total:
                self._bars.pop(stage).close()
        if len(done) == total:
            done.clear()


def _new_bar(stage: str, done: int, total: int) -> Any:
    with warnings.catch_warnings():  # Without ipywidgets, a notebook gets the text bar.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    return tqdm(desc=f"xcpsi: {stage}", initial=done, total=total, unit="task")
