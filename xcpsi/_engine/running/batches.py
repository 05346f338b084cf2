"""A plan on an array that is too large to keep, run as one dask computation after another.

Within one computation dask keeps a chunk until its last use, and may read far ahead. So each batch
reads only as much as may be in memory at once, and the next one reads its chunks anew.
"""

import contextlib
import ctypes
import math
import uuid
import zlib
from collections import defaultdict
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from dask.task_spec import TaskRef

from xcpsi._engine.running.chunks import Chunk, Place, cover, edges_of, join, plain
from xcpsi._engine.running.plans import Graph, Plan, Step, plan_for
from xcpsi._engine.running.reads import Read
from xcpsi._engine.running.schedulers import Scheduler, scheduler_within_task

# The reads whose pieces one task gathers, and that a worker is therefore sent together.
_BAND_BYTES = 64 * 2**20
# Enough that few threads idle at the end of a batch.
_BANDS_PER_THREAD = 2
# Where chunks lie across the reads, each batch computes all of them, so batches must be few.
_FEWEST_BANDS = 6

Band = dict[Hashable, Read]  # by `Read.identity`


class Batch(NamedTuple):
    steps: dict[int, Step]
    bands: list[Band]
    kept: list[int]  # the results that are wanted, or that later batches take
    spent: list[int]  # the earlier ones that no later batch takes


class State(NamedTuple):
    """What one batch hands to the next."""

    results: dict[int, Any]
    checksums: dict[Chunk, int]


def is_large(values: Any) -> bool:
    return values.size > _FEWEST_BANDS * _band_size(values)


def _band_size(values: Any) -> int:
    # A batch may hold as much as a chunk, which is in memory whole in any case.
    by_chunk = math.ceil(math.prod(values.chunksize) / _FEWEST_BANDS)
    return max(_BAND_BYTES // values.dtype.itemsize, by_chunk)


def into_batches(plan: Plan, values: Any, n_threads: int) -> list[Batch]:
    """Reads keep their order. A step without any runs as soon as its inputs exist."""
    bands, made_in = _share_out_reads(plan, values, n_threads)
    batches = [Batch({}, own, [], []) for own in bands]
    last_used_in: dict[int, int] = {}
    for number, step in plan.steps.items():
        inputs = [each for each in step.inputs() if each in plan.steps]
        index = made_in.setdefault(number, max((made_in[each] for each in inputs), default=0))
        batches[index].steps[number] = step
        last_used_in |= {each: max(index, last_used_in.get(each, 0)) for each in inputs}

    last_used_in |= {number: len(batches) for number in plan.wanted if number in plan.steps}
    for number, index in last_used_in.items():
        if index > made_in[number]:
            batches[made_in[number]].kept.append(number)
            if index < len(batches):
                batches[index].spent.append(number)
    return batches


def _share_out_reads(
    plan: Plan, values: Any, n_threads: int
) -> tuple[list[list[Band]], dict[int, int]]:
    """The bands of each batch, and the batch of each step that reads."""
    band_size = _band_size(values)
    batch_size = band_size * max(_FEWEST_BANDS, _BANDS_PER_THREAD * n_threads)
    batches: list[list[Band]] = [[{}]]
    batch_of, in_band, in_batch = {}, 0, 0
    for number, step in plan.steps.items():
        reads = {read.identity(): read for read in step.reads()}
        if not all(any(each in band for band in batches[-1]) for each in reads):
            size = sum(read.size for read in reads.values())
            if in_batch and in_batch + size > batch_size:
                batches.append([{}])
                in_band = in_batch = 0
            elif in_band and in_band + size > band_size:
                batches[-1].append({})
                in_band = 0
            batches[-1][-1].update(reads)
            in_band, in_batch = in_band + size, in_batch + size
        if reads:
            batch_of[number] = len(batches) - 1
    return batches, batch_of


class Source:
    """The array and the known values that all batches draw on. dask does not look inside."""

    def __init__(self, values: Any, known: dict[int, Any]):
        self._values, self._known = values, known

    def run(self, batch: Batch, state: State, scheduler: Scheduler) -> State:
        graph = Graph(self._values, uuid.uuid4().hex)
        reads, checksums = self._add_reads(graph, batch.bands)
        plan = plan_for(batch.kept, batch.steps, self._known | state.results)
        results = graph.add_plan(plan, lambda read: reads[read.identity()])
        both = graph.collect([graph.collect(results), graph.collect(checksums.values())])
        made, sums = graph.delayed(both).compute(scheduler=scheduler)
        _return_freed_memory()

        seen = dict(state.checksums)
        for chunk, checksum in zip(checksums, sums, strict=True):
            if seen.setdefault(chunk, checksum) != checksum:
                raise ValueError(
                    "The data changed between two passes over it, which would make the result "
                    f"invalid. An array of {self._values.nbytes / 2**20:,.0f} MiB is computed "
                    "several times and must give the same values each time. Seed whatever is "
                    "random in it, or save it with `to_zarr` or `persist` it first."
                )
        held = state.results | dict(zip(batch.kept, made, strict=True))
        for number in batch.spent:
            del held[number]
        return State(held, seen)

    def run_as_task(self, batch: Batch, state: State) -> State:
        with scheduler_within_task() as scheduler:
            return self.run(batch, state, scheduler)

    def _add_reads(
        self, graph: Graph, bands: list[Band]
    ) -> tuple[dict[Hashable, TaskRef], dict[Chunk, TaskRef]]:
        """The values of each read, and the checksum of each chunk that they are cut from.

        Going by bands takes a task for each chunk and band, not one for each chunk and read.
        """
        edges, reads, checksums = edges_of(self._values), {}, {}
        for band in bands:
            covers = [cover(edges, read) for read in band.values()]
            places: dict[Chunk, dict[int, Place]] = defaultdict(dict)
            for number, covered in enumerate(covers):
                for chunk, place in zip(covered.chunks, covered.places, strict=True):
                    places[chunk][number] = place
            parts = []
            for chunk in sorted(places):
                parts.append(graph.add("cut", _cut, places[chunk], graph.chunk(chunk)))
                if chunk not in checksums:
                    checksums[chunk] = graph.add("checksum", _checksum, graph.chunk(chunk))
            pieces = graph.add("band", _by_read, *parts)
            for number, identity in enumerate(band):
                reads[identity] = graph.add("read", _joined, covers[number].grid, number, pieces)
        return reads, checksums


def _return_freed_memory() -> None:
    """glibc keeps the room of a batch's many pieces, which large working arrays cannot reuse."""
    with contextlib.suppress(AttributeError, OSError, TypeError):  # Another C library is in use.
        ctypes.CDLL(None).malloc_trim(0)


def _checksum(chunk: Any) -> int:
    return zlib.crc32(np.ascontiguousarray(plain(chunk)).data)


def _cut(places: dict[int, Place], chunk: Any) -> dict[int, Any]:
    """Copies, which let go of the rest of the chunk."""
    return {number: chunk[place].copy() for number, place in places.items()}


def _by_read(*parts: dict[int, Any]) -> dict[int, list[Any]]:
    pieces = defaultdict(list)
    for part in parts:
        for number, piece in part.items():
            pieces[number].append(piece)
    return dict(pieces)


def _joined(grid: tuple[int, ...], number: int, pieces: dict[int, list[Any]]) -> Any:
    return join(grid, pieces[number])
