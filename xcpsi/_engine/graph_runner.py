"""A runner that records the tasks in a dask graph."""

import math
import uuid
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any

import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.optimization import cull
from dask.task_spec import DataNode, Task, TaskRef

from xcpsi._engine.chunks import Cover, cover, cut, into_bands, join
from xcpsi._engine.progress import Progress
from xcpsi._engine.reads import Read
from xcpsi._engine.rereading import copy_tasks
from xcpsi._lazy import lives_on_cluster, n_threads

# The data that one worker is given at a time. An array of a few such bands is simply read once.
_BAND_BYTES = 128 * 2**20
_BANDS_KEPT = 3

Call = tuple[Any, ...]


class GraphRunner:
    def __init__(self, values: Any, progress: Progress):
        self._values, self._progress = values, progress
        self._token = uuid.uuid4().hex
        self._source = dict(values.__dask_optimize__(values.dask, values.__dask_keys__()))
        self._tasks = dict(self._source)
        self._edges = [np.cumsum((0, *sizes)) for sizes in values.chunks]
        self._band_values = _BAND_BYTES // values.dtype.itemsize
        self._is_large = values.size > _BANDS_KEPT * self._band_values and not lives_on_cluster(
            values
        )
        self.start_pass([])

    def share(self, value: Any) -> Any:
        key = self._new_key("shared")
        self._tasks[key] = DataNode(key, value)
        return TaskRef(key)

    def call(self, task: Callable[..., Any], *args: Any) -> Any:
        inputs = (self._cut_out(arg) if isinstance(arg, Read) else arg for arg in args)
        return self._add(task.__name__.strip("_"), task, *inputs)

    def map(
        self, stage: str, task: Callable[..., Any], calls: list[Call], seconds: float
    ) -> list[Any]:
        results: list[Any] = []
        for band in self._bands(calls, results):
            for args in band:
                place = (stage, len(results), len(calls))
                inputs = [self._joined(arg) if isinstance(arg, Read) else arg for arg in args]
                results.append(
                    self._add(stage, Progress.run, self._progress, *place, task, *inputs)
                )
        return results

    def start_pass(self, after: list[Any]) -> None:
        self._hold_reads(after)
        self._copy_name = f"xcpsi_read-{self._token}{len(self._tasks)}"

    def fetch(self, results: list[Any]) -> list[Any]:
        try:
            return list(self.deliver(self.call(_collect, *results)).compute())
        except BaseException:
            self._progress.close()
            raise

    def deliver(self, result: Any) -> Any:
        tasks, _ = cull(self._tasks, [result.key])
        name = f"{result.key[0]}-{result.key[1]}"
        return Delayed(result.key, HighLevelGraph.from_collections(name, tasks), layer=name)

    def _new_key(self, name: str) -> tuple[str, int]:
        return f"xcpsi_{name.replace(' ', '_')}-{self._token}", len(self._tasks)

    def _add(self, name: str, task: Callable[..., Any], *args: Any) -> TaskRef:
        key = self._new_key(name)
        self._tasks[key] = Task(key, task, *args)
        return TaskRef(key)

    def _hold_reads(self, after: list[Any]) -> None:
        self._gate = self.call(_wait, *(item for item in after if isinstance(item, TaskRef)))

    def _chunks(self, covered: Cover) -> list[TaskRef]:
        keys = [(self._values.name, *chunk) for chunk in covered.chunks]
        if not self._is_large:
            return [TaskRef(key) for key in keys]
        return copy_tasks(self._source, keys, self._copy_name, self._gate, self._tasks)

    def _joined(self, read: Read) -> Task:
        covered = cover(self._edges, read)
        return Task(None, join, covered.grid, covered.places, *self._chunks(covered))

    def _cut_out(self, read: Read) -> Task:
        """Like `_joined`, but each chunk can go as soon as its part has been copied."""
        covered = cover(self._edges, read)
        pairs = zip(covered.places, self._chunks(covered), strict=True)
        return Task(None, join, covered.grid, None, *(self.call(cut, *pair) for pair in pairs))

    def _bands(self, calls: list[Call], results: list[Any]) -> Iterator[list[Call]]:
        """The calls in runs, each of whose data is read only once the earlier runs have finished.

        Left to itself, a scheduler may read most of the array before it uses any of it.
        """
        reads = [args[-1] for args in calls if isinstance(args[-1], Read)]
        if not (self._is_large and reads):
            yield calls
            return
        # Where each row is one long chunk, any read touches too much to keep. A band is then cut
        # out of the chunks, which are read anew for the next.
        most_touched = max(cover(self._edges, read).n_values for read in reads)
        sprawls = most_touched > _BANDS_KEPT * max(
            self._band_values, math.prod(self._values.chunksize)
        )
        n_ahead = 1 if sprawls else n_threads()
        budget = self._band_values * (_BANDS_KEPT if sprawls else 1) // self._values.shape[1]
        runs = list(into_bands(reads, budget))
        for number, (box, run) in enumerate(runs):
            if number >= n_ahead:
                finished = [self._gate, *results[runs[number - n_ahead][1]]]
                (self.start_pass if sprawls else self._hold_reads)(finished)
            if not sprawls:
                yield calls[run]
                continue
            band = self.call(_band, box)
            yield [
                (*args[:-1], Task(None, itemgetter(args[-1].selector(box)), band))
                for args in calls[run]
            ]


def _wait(*results: Any) -> None:
    return None


def _band(values: Any) -> Any:
    return values


def _collect(*results: Any) -> tuple[Any, ...]:
    return results
