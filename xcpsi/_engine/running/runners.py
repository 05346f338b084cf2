"""Where the tasks run. A runner returns results, or references to them that it accepts again."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import Any, Self

import numpy as np

from xcpsi._engine.running.progress import Progress
from xcpsi._engine.running.reads import Read

# Below this much work, threads cost more than they gain.
_WORTH_THREADS_SECONDS = 0.05

Calls = Sequence[tuple[Any, ...]]  # the arguments of each task


class Runner:
    """Runs each stage at once on a NumPy array, in threads if it is large enough.

    A `Read` among a task's arguments stands for the values that it selects. A large array is read
    in the order of the tasks. One runner serves a whole call, so that all see the same values.
    """

    def __init__(self, values: Any, progress: Progress):
        self.values, self._progress = values, progress

    def on(self, values: Any) -> Self:
        """One for an array that was made from this one's."""
        return type(self)(values, self._progress)

    def share(self, value: Any) -> Any:
        """An argument that many tasks take."""
        return value

    def call(self, task: Callable[..., Any], *args: Any) -> Any:
        """Run one quick task."""
        return task(*(arg.cut_from(self.values) if isinstance(arg, Read) else arg for arg in args))

    def map(self, stage: str, task: Callable[..., Any], calls: Calls, seconds: float) -> list[Any]:
        """Run independent tasks that together take about `seconds`."""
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

    def map_groups(
        self, stage: str, task: Callable[..., Any], groups: Sequence[Calls], seconds: float
    ) -> list[list[Any]]:
        """As one stage, with the results grouped as the calls are."""
        results = iter(self.map(stage, task, [call for own in groups for call in own], seconds))
        return [list(islice(results, len(own))) for own in groups]

    def fetch(self, results: list[Any]) -> list[Any]:
        """The results themselves, now."""
        return results

    def deliver(self, result: Any) -> Any:
        """The result for the caller. If it is lazy and nothing was fetched, it has work left."""
        return result


def runner_for(values: Any, progress: bool | None) -> Runner:
    if isinstance(values, np.ndarray):
        return Runner(values, Progress(progress))
    from xcpsi._engine.running.graph_runner import GraphRunner

    return GraphRunner(values, Progress(progress))
