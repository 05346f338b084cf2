"""The dask scheduler for work that xcpsi itself sets going."""

import contextlib
import multiprocessing
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import dask
import dask.local
import dask.system
import dask.threaded

from xcpsi._imports import in_use
from xcpsi._lazy import on_worker

Scheduler = Callable[..., Any]


def n_threads() -> int:
    """How many tasks run at a time: on the current cluster, or else on this machine."""
    if distributed := in_use("distributed"):
        with contextlib.suppress(ValueError):  # No cluster is connected.
            return sum(distributed.get_client().nthreads().values())
    return _n_local_threads()


def _n_local_threads() -> int:
    return dask.config.get("num_workers", None) or dask.system.CPU_COUNT


@contextlib.contextmanager
def local_scheduler() -> Iterator[Scheduler]:
    """Threads that end with the block, unless the user asked for none.

    dask's own pool lives on, and a process forked later waits for its threads for ever. And a task
    that waits for others in the pool that runs it may hold the last thread.
    """
    chosen = dask.config.get("scheduler", None)
    if chosen in ("sync", "synchronous", "single-threaded", dask.local.get_sync):
        yield dask.local.get_sync
    else:
        pool = ThreadPoolExecutor(_n_local_threads(), "xcpsi")
        # Ctrl-C inside dask's loop can leave a lock held that the workers need, so the loop gets
        # a thread of its own, and the caller only waits.
        loop = ThreadPoolExecutor(1, "xcpsi-loop")

        def get(*args: Any, **options: Any) -> Any:
            return loop.submit(partial(dask.threaded.get, pool=pool), *args, **options).result()

        try:
            yield get
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C returns at once.
            loop.shutdown(wait=False)
            raise
        pool.shutdown()
        loop.shutdown()


def users_scheduler() -> contextlib.AbstractContextManager[Scheduler]:
    """The one that `compute` would use here."""
    chosen = dask.base.get_scheduler()
    if chosen in (None, dask.threaded.get):
        return local_scheduler()
    return contextlib.nullcontext(chosen)


@contextlib.contextmanager
def scheduler_within_task() -> Iterator[Scheduler]:
    """For a task that starts tasks: one of the kind that is running it."""
    if on_worker():
        with in_use("distributed").worker_client() as client:
            yield client.get
    elif threading.current_thread() is threading.main_thread() and not _is_child_process():
        yield dask.local.get_sync
    else:
        with local_scheduler() as scheduler:
            yield scheduler


def _is_child_process() -> bool:
    return multiprocessing.parent_process() is not None
