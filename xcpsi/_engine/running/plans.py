"""Recorded tasks, and the dask graph that runs them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from xcpsi._engine.running.reads import Read
from xcpsi._lazy import lives_on_cluster


@dataclass(frozen=True)
class Reference:
    """Stands for a shared value, or for the result of a step."""

    number: int


class Step(NamedTuple):
    name: str
    task: Callable[..., Any]
    args: tuple[Any, ...]

    def inputs(self) -> list[int]:
        return [arg.number for arg in self.args if isinstance(arg, Reference)]

    def reads(self) -> list[Read]:
        return [arg for arg in self.args if isinstance(arg, Read)]


class Plan(NamedTuple):
    """Steps and values by their numbers. A step comes after those whose results it takes."""

    steps: dict[int, Step]
    known: dict[int, Any]
    wanted: list[int]


def plan_for(wanted: list[int], steps: Mapping[int, Step], known: Mapping[int, Any]) -> Plan:
    """No more of the steps and known values than the wanted results need."""
    needed, due = set(), list(wanted)
    while due:
        if (number := due.pop()) not in needed:
            needed.add(number)
            due += [] if number in known else steps[number].inputs()
    numbers = sorted(needed)
    return Plan(
        {number: steps[number] for number in numbers if number not in known},
        {number: known[number] for number in numbers if number in known},
        wanted,
    )


class Graph:
    """Tasks on top of the chunks of a dask array, whose own tasks keep their keys and layers.

    A shuffle between workers finds its tasks by their keys, and annotations belong to layers.
    """

    def __init__(self, values: Any, token: str):
        self._values, self._token = values, token
        self._tasks: dict[Any, Any] = {}
        self._chunk_keys: dict[Any, None] = {}

    def chunk(self, index: tuple[int, ...]) -> TaskRef:
        key = (self._values.name, *index)
        self._chunk_keys[key] = None
        return TaskRef(key)

    def add(self, name: str, task: Callable[..., Any], *args: Any) -> TaskRef:
        key = self._new_key(name)
        self._tasks[key] = Task(key, task, *args)
        return TaskRef(key)

    def add_value(self, value: Any) -> TaskRef:
        key = self._new_key("shared")
        self._tasks[key] = DataNode(key, value)
        return TaskRef(key)

    def add_plan(self, plan: Plan, values_at: Callable[[Read], Any]) -> list[TaskRef]:
        """The wanted results. `values_at` gives the argument that takes the place of a read."""
        nodes = {number: self.add_value(value) for number, value in plan.known.items()}

        def resolved(arg: Any) -> Any:
            if isinstance(arg, Reference):
                return nodes[arg.number]
            if not isinstance(arg, Read):
                return arg
            values = values_at(arg)
            return values if arg.blanks is None else Task(None, arg.blanks.blanked, values)

        for number, step in plan.steps.items():
            nodes[number] = self.add(step.name, step.task, *map(resolved, step.args))
        return [nodes[number] for number in plan.wanted]

    def collect(self, results: Iterable[TaskRef]) -> TaskRef:
        return self.add("collect", _as_list, *results)

    def delayed(self, result: TaskRef) -> Delayed:
        name = f"xcpsi-{self._token}"
        source = self._source()
        layers = {**source.layers, name: self._tasks}
        dependencies = {**source.dependencies, name: set(source.layers)}
        return Delayed(result.key, HighLevelGraph(layers, dependencies), layer=name)

    def _new_key(self, name: str) -> tuple[str, int]:
        return f"xcpsi_{name.replace(' ', '_')}-{self._token}", len(self._tasks)

    def _source(self) -> HighLevelGraph:
        if not self._chunk_keys:
            return HighLevelGraph({}, {})
        if not may_be_fused(self._values):
            return self._values.dask
        fused = self._values.__dask_optimize__(self._values.dask, list(self._chunk_keys))
        return HighLevelGraph.from_collections(f"xcpsi_chunks-{self._token}", dict(fused))


def may_be_fused(values: Any) -> bool:
    """dask's optimisation drops annotations, and the futures that keep persisted chunks alive."""
    is_annotated = any(layer.annotations for layer in values.dask.layers.values())
    return not (is_annotated or lives_on_cluster(values))


def _as_list(*results: Any) -> list[Any]:
    return list(results)
