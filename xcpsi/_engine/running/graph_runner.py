"""A runner that records the tasks on a dask array, and has dask run them when they are needed."""

import uuid
from collections.abc import Callable
from itertools import count
from typing import Any

from dask.base import tokenize
from dask.task_spec import Task, TaskRef

from xcpsi._engine.running.batches import Source, State, into_batches, is_large
from xcpsi._engine.running.chunks import cover, edges_of, read_from
from xcpsi._engine.running.plans import Graph, Plan, Reference, Step, may_be_fused, plan_for
from xcpsi._engine.running.progress import Progress
from xcpsi._engine.running.reads import Read
from xcpsi._engine.running.runners import Calls, Runner
from xcpsi._engine.running.schedulers import Scheduler, n_threads, users_scheduler
from xcpsi._lazy import lives_on_cluster


class GraphRunner(Runner):
    def __init__(self, values: Any, progress: Progress):
        super().__init__(values, progress)
        self._numbers = count()
        self._steps: dict[int, Step] = {}
        self._known: dict[int, Any] = {}
        self._checksums: dict[Any, int] = {}
        self._has_computed = False

    def share(self, value: Any) -> Any:
        number = next(self._numbers)
        self._known[number] = value
        return Reference(number)

    def call(self, task: Callable[..., Any], *args: Any) -> Any:
        return self._record(Step(getattr(task, "__name__", "call").strip("_"), task, args))

    def map(self, stage: str, task: Callable[..., Any], calls: Calls, seconds: float) -> list[Any]:
        return [
            self._record(Step(stage, self._progress.run, (stage, index, len(calls), task, *args)))
            for index, args in enumerate(calls)
        ]

    def fetch(self, results: list[Any]) -> list[Any]:
        numbers = [self._number_of(result) for result in results]
        plan = plan_for(numbers, self._steps, self._known)
        if plan.steps:
            run = self._run_in_batches if is_large(self.values) else self._run_at_once
            try:
                with users_scheduler() as scheduler:
                    self._known |= run(plan, scheduler)
            except BaseException:
                self._progress.close()
                raise
            self._has_computed = True
        return [self._known[number] for number in numbers]

    def deliver(self, result: Any) -> Any:
        # What is left goes with what has been computed. The result then neither holds on to the
        # data nor depends on its staying the same.
        if self._has_computed:
            result = self.fetch([result])[0]
        plan = plan_for([self._number_of(result)], self._steps, self._known)
        if not plan.steps:
            graph = Graph(self.values, tokenize(*plan.known.values()))
            return graph.delayed(graph.add_value(*plan.known.values()))
        # A cluster keeps persisted chunks only for tasks that name them, which a batch does not.
        if is_large(self.values) and not lives_on_cluster(self.values):
            return self._lazy_batches(plan)
        graph = Graph(self.values, tokenize(self.values.name, plan))
        return graph.delayed(*self._add_whole(graph, plan))

    def _record(self, step: Step) -> Reference:
        number = next(self._numbers)
        self._steps[number] = step
        return Reference(number)

    def _number_of(self, result: Any) -> int:
        return (result if isinstance(result, Reference) else self.share(result)).number

    def _add_whole(self, graph: Graph, plan: Plan) -> list[TaskRef]:
        edges = edges_of(self.values)

        def values_at(read: Read) -> Task:
            grid, chunks, places = cover(edges, read)
            return Task(None, read_from, grid, places, *map(graph.chunk, chunks))

        return graph.add_plan(plan, values_at)

    def _run_at_once(self, plan: Plan, scheduler: Scheduler) -> dict[int, Any]:
        if not self._has_computed:
            fuse = may_be_fused(self.values)
            self.values = self.values.persist(scheduler=scheduler, optimize_graph=fuse)
        graph = Graph(self.values, uuid.uuid4().hex)
        results = graph.delayed(graph.collect(self._add_whole(graph, plan)))
        return dict(zip(plan.wanted, results.compute(scheduler=scheduler), strict=True))

    def _run_in_batches(self, plan: Plan, scheduler: Scheduler) -> dict[int, Any]:
        source, state = Source(self.values, plan.known), State({}, self._checksums)
        for batch in into_batches(plan, self.values, n_threads()):
            state = source.run(batch, state, scheduler)
        self._checksums = state.checksums
        return state.results

    def _lazy_batches(self, plan: Plan) -> Any:
        """A task for each batch, so that an interrupted or cancelled run ends with the batch."""
        threads = n_threads()
        graph = Graph(self.values, tokenize(self.values.name, plan, threads))
        source = graph.add_value(Source(self.values, plan.known))
        state = graph.add_value(State({}, {}))
        for batch in into_batches(plan, self.values, threads):
            state = graph.add("batch", Source.run_as_task, source, batch, state)
        return graph.delayed(graph.add("result", _result_in, state, *plan.wanted))


def _result_in(state: State, number: int) -> Any:
    return state.results[number]
