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

from xcpsi._engine.chunks import Cover, cover, cut, join
from xcpsi._engine.job import Read
from xcpsi._engine.progress import Progress
from xcpsi._engine.rereading import copy_tasks
from xcpsi._lazy import lives_on_cluster

# The most data that is meant to stay in memory at a time. A smaller array is read only once.
_KEPT_BYTES = 384 * 2**20

Call = tuple[Any, ...]


class GraphRunner:
    def __init__(self, values: Any, progress: Progress):
        self._values, self._progress = values, progress
        self._token = uuid.uuid4().hex
        self._source = dict(values.__dask_optimize__(values.dask, values.__dask_keys__()))
        self._tasks = dict(self._source)
        self._edges = [np.cumsum((0, *sizes)) for sizes in values.chunks]
        self._kept_values = _KEPT_BYTES // values.dtype.itemsize
        self._rereads = values.size > self._kept_values and not lives_on_cluster(values)
        self._gate: TaskRef | None = None

    def share(self, value: Any) -> Any:
        key = self._new_key("shared")
        self._tasks[key] = DataNode(key, value)
        return TaskRef(key)

    def call(self, task: Callable[..., Any], *args: Any) -> Any:
        return self._add(task.__name__.strip("_"), task, *args)

    def map(
        self, stage: str, task: Callable[..., Any], calls: list[Call], seconds: float
    ) -> list[Any]:
        results: list[Any] = []
        for band in self._bands(calls, results):
            for args in band:
                place = (stage, len(results), len(calls))
                results.append(self._add(stage, Progress.run, self._progress, *place, task, *args))
        return results

    def start_pass(self, after: list[Any]) -> None:
        if self._rereads:
            self._gate = self.call(_wait, *(item for item in after if isinstance(item, TaskRef)))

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
        inputs = [self._reader(arg) if isinstance(arg, Read) else arg for arg in args]
        key = self._new_key(name)
        self._tasks[key] = Task(key, task, *inputs)
        return TaskRef(key)

    def _reader(self, read: Read) -> Task:
        covered = cover(self._edges, read)
        keys = [(self._values.name, *chunk) for chunk in covered.chunks]
        if self._gate is None:
            chunks = [TaskRef(key) for key in keys]
        else:
            name = f"xcpsi_read-{self._token}{self._gate.key[1]}"
            chunks = copy_tasks(self._source, keys, name, self._gate, self._tasks)
        if not self._is_sprawling(covered):
            return Task(None, join, covered.grid, covered.places, *chunks)
        pieces = [self.call(cut, *pair) for pair in zip(covered.places, chunks, strict=True)]
        return Task(None, join, covered.grid, None, *pieces)

    def _is_sprawling(self, covered: Cover) -> bool:
        """Whether a read touches more than can be kept, as when each row is one long chunk."""
        small_chunks = math.prod(self._values.chunksize) <= self._kept_values // 2
        return self._rereads and small_chunks and covered.n_values > self._kept_values

    def _bands(self, calls: list[Call], results: list[Any]) -> Iterator[list[Call]]:
        """The calls, in runs that take their last argument from one band of the array at a time."""
        reads = [args[-1] for args in calls if isinstance(args[-1], Read)]
        if not (self._rereads and any(self._is_sprawling(cover(self._edges, r)) for r in reads)):
            yield calls
            return
        while len(results) < len(calls):
            first = stop = len(results)
            box = reads[first].box_with(reads[first])
            while stop < len(calls) and self._fits(wider := box.box_with(reads[stop]), box):
                box, stop = wider, stop + 1
            band = self.call(_band, box)
            yield [
                (*args[:-1], Task(None, itemgetter(args[-1].selector(box)), band))
                for args in calls[first:stop]
            ]
            self.start_pass(results[first:])

    def _fits(self, wider: Read, box: Read) -> bool:
        n_values = len(wider.problems) * self._values.shape[1] * len(wider.points)
        return wider == box or n_values <= self._kept_values


def _wait(*results: Any) -> None:
    return None


def _band(values: Any) -> Any:
    return values


def _collect(*results: Any) -> tuple[Any, ...]:
    return results
