"""The division of a job into blocks of problems, tiles of locations and blocks of series."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from xcpsi._core.arrays import blocks
from xcpsi._core.limits import require_room
from xcpsi._core.segments.scaling import default_penalty
from xcpsi._core.segments.segmenter import Segmenter
from xcpsi._core.segments.sequence_noise import SequenceNoise
from xcpsi._core.segments.sites import BLOCK, HALO
from xcpsi._core.types import Floats
from xcpsi._engine.blocks import Block
from xcpsi._engine.job import Job
from xcpsi._engine.points import as_index

# Few enough for a task's arrays to stay in the processor's cache.
_TASK_VALUES = 1 << 18
_TILE_TASKS = 4  # A tile is this much larger, since its halo is worked twice.
_DOUBLES_PER_POINT = 24  # that a task holds while it tests a series


class Tile(NamedTuple):
    """Indices into a problem's locations that are not empty."""

    core: range
    with_halo: range


class Unit(Block[Segmenter]):
    @cached_property
    def noise(self) -> SequenceNoise:
        return SequenceNoise(self.covariance, self.n_points)

    @property
    def default_penalty(self) -> float:
        return default_penalty(self.n_points, self.detector.min_size)

    @cached_property
    def penalties(self) -> Floats:
        """One for each of the unit's problems."""
        if self.sequence.penalties is None:
            return np.full(len(self.problems), self.default_penalty)
        return self.sequence.penalties[as_index(self.problems)]

    def component_blocks(self) -> list[range]:
        return blocks(self.n_components, _TASK_VALUES // (len(self.problems) * self.n_points))

    def tiles(self, n_locations: int) -> list[Tile]:
        width = max(_TILE_TASKS * _TASK_VALUES // self.n_components // BLOCK * BLOCK, 4 * HALO)
        return [
            Tile(core, range(max(core.start - HALO, 0), min(core.stop + HALO, n_locations)))
            for core in blocks(n_locations, width)
        ]


def units(job: Job) -> list[Unit]:
    """Refuses, before any data is read, a job that could not fit in memory."""
    work = [u for u in Unit.all_of(job, _TASK_VALUES) if u.n_points >= 2 * u.detector.min_size]
    for unit in work:
        require_room(
            _DOUBLES_PER_POINT * unit.n_points,
            f"Segmenting the {unit.n_points:,} points of {unit.sequence.name}",
            "Split it with `by`, average neighbours first (`da.coarsen`), or give a window.",
        )
    return work
