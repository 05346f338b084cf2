"""Where the tasks run. A runner returns results, or references to them that it accepts again."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from xcpsi._engine.running.progress import Progress
from xcpsi._engine.running.reads import Read

# Below this much work, threads cost more than they gain.
_WORTH_THREADS_SECONDS = 0.05


class Runner(Protocol):
    """A `Read` among the arguments stands for the values that it selects.

    A large array is read in the order of the tasks. One runner serves a whole call, so that all its
    tasks see the same values.
    """

    @property
    def values(self) -> Any:
        """The array that it reads."""

    def on(self, values: Any) -> "Runner":
        """One for an array that was made from that."""

    def share(self, value: Any) -> Any:
        """An argument that many tasks take."""

    def call(self, task: Callable[..., Any], *args: Any) -> Any:
        """Run one quick task."""

    def map(
        self, stage: str, task: Callable[..., Any], calls: list[tuple[Any, ...]], seconds: float
    ) -> list[Any]:
        """Run independent tasks that together take about `seconds`."""

    def fetch(self, results: list[Any]) -> list[Any]:
        """The results themselves, now."""

    def deliver(self, result: Any) -> Any:
        """The result in the form for the caller: itself, or a dask Delayed.

        A Delayed has work left to do only if nothing has been fetched.
        """


class MemoryRunner:
    """Runs each stage at once on a NumPy array, in threads if it is large enough."""

    def __init__(self, values: NDArray[Any], progress: Progress):
        self.values, self._progress = values, progress

    def on(self, values: NDArray[Any]) -> Runner:
        return MemoryRunner(values, self._progress)

    def share(self, value: Any) -> Any:
        return value

    def call(self, task: Callable[..., Any], *args: Any) -> Any:
        return task(
            *(self.values[arg.selector()] if isinstance(arg, Read) else arg for arg in args)
        )

    def map(
        self, stage: str, task: Callable[..., Any], calls: list[tuple[Any, ...]], seconds: float
    ) -> list[Any]:
        tasks = [
            partial(self._progress.run, stage, index, len(calls), self.call, task, *args)
            for index, args in enumerate(calls)
        ]
        try:
            if seconds < _WORTH_THREADS_SECONDS:
                return [run() for run in tasks]
            from xcpsi._engine.running.schedulers import local_scheduler

            graph = {(stage, index): (run,) for index, run in enumerate(tasks)}
            with local_scheduler() as scheduler:  # Any other would have to copy the array.
                return list(scheduler(graph, list(graph)))
        except BaseException:
            self._progress.close()
            raise

    def fetch(self, results: list[Any]) -> list[Any]:
        return results

    def deliver(self, result: Any) -> Any:
        return result


def runner_for(values: Any, progress: bool | None) -> Runner:
    if isinstance(values, np.ndarray):
        return MemoryRunner(values, Progress(progress))
    from xcpsi._engine.running.graph_runner import GraphRunner

    return GraphRunner(values, Progress(progress))
