"""Questions about arrays that may be dask's, asked without importing dask needlessly."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np


def is_lazy(array: Any) -> bool:
    return hasattr(array, "__dask_graph__") and array.__dask_graph__() is not None


def lives_on_cluster(array: Any) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and bool(distributed.futures_of(array))


def load_labels(array: Any) -> Any:
    """Labels are small, so they are read in this thread and not through the user's scheduler."""
    if not is_lazy(array):
        return array
    return np.asarray(array.compute(scheduler=None if lives_on_cluster(array) else "synchronous"))


def apply(function: Callable[..., Any], *args: Any) -> Any:
    """Call the function now, or when dask has computed any arguments that are lazy."""
    if not any(is_lazy(arg) for arg in args):
        return function(*args)
    import dask

    return dask.delayed(function, pure=False)(*args)
