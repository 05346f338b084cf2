"""A fresh copy of the tasks that make an array's chunks, held back until some result exists.

Chunks that two passes over the data share would all stay in memory between the passes.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from dask.core import get, get_dependencies, istask
from dask.task_spec import DataNode, Task, TaskRef


class _Replay:
    """One task of the original graph, run on the values of its dependencies."""

    def __init__(self, key: Any, node: Any, dependencies: list[Any]):
        self._key, self._node, self._dependencies = key, node, dependencies

    def __call__(self, *values: Any) -> Any:
        graph = {
            key: DataNode(key, value)
            for key, value in zip(self._dependencies, values, strict=False)
        }
        return get(graph | {self._key: self._node}, [self._key])[0]


def copy_tasks(
    graph: Mapping[Any, Any], keys: Iterable[Any], name: str, after: TaskRef, into: dict[Any, Any]
) -> list[TaskRef]:
    """Add copies of the keys' tasks to `into`, unless it has them under this name already."""

    def copy_of(key: Any) -> Any:
        # Literal data, such as an open store, is shared.
        computed = istask(graph[key]) or get_dependencies(graph, key)
        return (name, key) if computed else key

    keys = list(keys)
    due = list(keys)
    while due:
        key = due.pop()
        if copy_of(key) not in into:
            dependencies = list(get_dependencies(graph, key))
            inputs = [TaskRef(copy_of(dependency)) for dependency in dependencies]
            if all(copy_of(dependency) == dependency for dependency in dependencies):
                inputs.append(after)
            into[name, key] = Task((name, key), _Replay(key, graph[key], dependencies), *inputs)
            due += dependencies
    return [TaskRef(copy_of(key)) for key in keys]
