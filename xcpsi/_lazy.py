"""Questions about arrays that may be dask's, asked without importing dask needlessly."""

import contextlib
import sys
from collections.abc import Callable
from typing import Any

import numpy as np


def is_lazy(array: Any) -> bool:
    return hasattr(array, "__dask_graph__") and array.__dask_graph__() is not None


def lives_on_cluster(array: Any) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and bool(distributed.futures_of(array))


def n_threads() -> int:
    """How many tasks run at a time: on the current cluster, or else on this machine."""
    import dask.system

    with contextlib.suppress(KeyError, ValueError):  # No cluster is in use.
        return max(2, sum(sys.modules["distributed"].get_client().nthreads().values()))
    return max(2, dask.config.get("num_workers", None) or dask.system.CPU_COUNT)


def load_labels(array: Any) -> Any:
    """Labels are small, so they are read in this thread and not through the user's scheduler."""
    if not is_lazy(array):
        return array
    return np.asarray(array.compute(scheduler=None if lives_on_cluster(array) else "synchronous"))


def as_array(value: Any, shape: tuple[int, ...], dtype: Any) -> Any:
    """An array that `apply` returned, as a dask array if it is lazy."""
    if not is_lazy(value):
        return value
    import dask.array

    return dask.array.from_delayed(value, shape, dtype)


def apply(function: Callable[..., Any], *args: Any) -> Any:
    """Call the function now, or when dask has computed any arguments that are lazy."""
    if not any(is_lazy(arg) for arg in args):
        return function(*args)
    import dask

    return dask.delayed(function, pure=False)(*map(_as_delayed, args))


def _as_delayed(value: Any) -> Any:
    # Given an array, `delayed` would rename its tasks, and shared work would run once for each use.
    if is_lazy(value) and hasattr(type(value), "rechunk"):
        return value.rechunk(-1).to_delayed(optimize_graph=False).item()
    return value
