"""Questions about arrays that may be dask's, asked without importing dask needlessly."""

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from xcpsi._imports import in_use
from xcpsi._warn import warn


def is_lazy(array: Any) -> bool:
    return hasattr(array, "__dask_graph__") and array.__dask_graph__() is not None


def lives_on_cluster(array: Any) -> bool:
    distributed = in_use("distributed")
    return distributed is not None and bool(distributed.futures_of(array))


def on_worker() -> bool:
    """Whether a cluster is running the present task."""
    if distributed := in_use("distributed"):
        with contextlib.suppress(ValueError):
            distributed.get_worker()
            return True
    return False


def load_labels(array: Any) -> Any:
    """Labels are small, so they are read in this thread and not through the user's scheduler."""
    if not is_lazy(array):
        return array
    import dask

    return np.asarray(array.compute(scheduler=None if lives_on_cluster(array) else dask.get))


def computed(value: Any) -> Any:
    """The value of what a runner delivered. If it is known, it goes through no scheduler."""
    if not is_lazy(value):
        return value
    import dask

    return value.compute(scheduler=dask.get if _is_known(value) else None)


def _is_known(value: Any) -> bool:
    """Whether a runner has delivered the value itself, or a graph that only holds it."""
    return not is_lazy(value) or len(value.__dask_graph__()) == 1


def as_array(value: Any, shape: tuple[int, ...], dtype: Any) -> Any:
    """An array that `apply` returned, as a dask array if it is lazy."""
    if not is_lazy(value):
        return value
    import dask.array

    return dask.array.from_delayed(value, shape, dtype)


def by_chunks(function: Callable[..., Any], like: Any, dtype: type, *args: Any) -> Any:
    """An array of the shape and chunks of `like`, of which nothing is read.

    ``function(*args, *ranges)`` gives the part that has a range of indices along each axis.
    """
    if not is_lazy(like):
        return function(*args, *map(range, like.shape))
    import dask.array

    shared = (arg if is_lazy(arg) else dask.delayed(arg, traverse=False, pure=True) for arg in args)
    meta: Any = np.empty((0,) * like.ndim, dtype)
    return dask.array.map_blocks(
        partial(_chunk, function), *shared, chunks=like.chunks, meta=meta, dtype=dtype
    )


def _chunk(function: Callable[..., Any], *args: Any, block_info: Any = None) -> Any:
    own = block_info[None]
    if not all(own["chunk-shape"]):
        return np.empty(own["chunk-shape"], own["dtype"])
    return function(*args, *(range(*ends) for ends in own["array-location"]))


def apply(function: Callable[..., Any], *args: Any) -> Any:
    """Call the function now, or when dask has computed any arguments that are lazy.

    dask takes calls of equal functions on equal arguments for one and the same.
    """
    if not any(is_lazy(arg) for arg in args):
        return function(*args)
    import dask

    return dask.delayed(function, pure=True)(*map(_as_delayed, args))


def _as_delayed(value: Any) -> Any:
    # Given an array, `delayed` would rename its tasks, and shared work would run once for each use.
    if is_lazy(value) and hasattr(type(value), "rechunk"):
        return value.rechunk(-1).to_delayed(optimize_graph=False).item()
    return value


def with_warnings(describe: Callable[[Any], list[str]], value: Any) -> Any:
    """What a runner delivered, with `describe(value)` as warnings as soon as it is known.

    They reach whoever computes it, under any scheduler.
    """
    if _is_known(value):
        _warn_of(describe(computed(value)))
        return value
    # With two uses of the value, dask cannot fuse the notice into a task that keeps it to itself.
    return apply(_after_notice, value, apply(partial(_notice, describe), value))


class _Notice:
    """Messages that become warnings when they are used, or on arrival in another process.

    The process scheduler sends the result of every task to the caller's process.
    """

    def __init__(self, messages: list[str]):
        self.messages = messages

    def __reduce__(self) -> tuple[Any, ...]:
        return _warn_of, (self.messages,)


def _notice(describe: Callable[[Any], list[str]], value: Any) -> _Notice | None:
    if not on_worker():
        return _Notice(describe(value))
    for message in describe(value):
        in_use("distributed").warn(message, UserWarning)
    return None


def _after_notice(value: Any, notice: _Notice | None) -> Any:
    if notice is not None:
        _warn_of(notice.messages)
    return value


def _warn_of(messages: list[str]) -> None:
    for message in messages:
        warn(message)
