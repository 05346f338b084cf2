"""The division of a job into blocks of problems, tiles of locations and blocks of series."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xcpsi._core.limits import require_room
from xcpsi._core.segments.noise import SequenceNoise
from xcpsi._core.segments.scaling import default_penalty
from xcpsi._core.segments.segmenter import Segmenter
from xcpsi._core.segments.sites import BLOCK, HALO
from xcpsi._core.types import Floats
from xcpsi._engine.job import Job, Sequence
from xcpsi._engine.reads import Read, as_index

# Few enough for a task's arrays to stay in the processor's cache. The division depends on the
# shape alone, never on the chunks or the workers.
_TASK_VALUES = 1 << 18
_TILE_TASKS = 4  # A tile is this much larger, since its halo is worked twice.
_DOUBLES_PER_POINT = 24  # that a task holds while it tests a series


class Tile(NamedTuple):
    """Indices into a problem's locations that are not empty."""

    core: range
    with_halo: range


@dataclass(frozen=True, eq=False)
class Unit:
    """One sequence of a block of problems."""

    sequence_index: int
    problems: range
    n_components: int
    sequence: Sequence[Segmenter]
    noise: SequenceNoise

    @property
    def segmenter(self) -> Segmenter:
        return self.sequence.detector

    @property
    def n_points(self) -> int:
        return len(self.sequence.points)

    @property
    def default_penalty(self) -> float:
        return default_penalty(self.n_points, self.segmenter.min_size)

    @cached_property
    def penalties(self) -> Floats:
        """One for each of the unit's problems."""
        if self.sequence.penalties is None:
            return np.full(len(self.problems), self.default_penalty)
        return self.sequence.penalties[as_index(self.problems)]

    def component_blocks(self) -> list[range]:
        height = max(1, _TASK_VALUES // (len(self.problems) * self.n_points))
        tops = range(0, self.n_components, height)
        return [range(top, min(top + height, self.n_components)) for top in tops]

    def tiles(self, n_locations: int) -> list[Tile]:
        width = max(_TILE_TASKS * _TASK_VALUES // self.n_components // BLOCK * BLOCK, 4 * HALO)
        return [
            Tile(
                range(left, min(left + width, n_locations)),
                range(max(left - HALO, 0), min(left + width + HALO, n_locations)),
            )
            for left in range(0, n_locations, width)
        ]

    def read(self, points: range, components: range | None = None) -> Read:
        """These points, counted along the sequence."""
        return Read(self.problems, self.sequence.points[points.start : points.stop], components)


def units(job: Job) -> Iterator[Unit]:
    n_problems, n_components, _ = job.shape
    for index, sequence in enumerate(job.sequences):
        segmenter, n_points = sequence.detector, len(sequence.points)
        if n_points < 2 * segmenter.min_size:
            continue
        require_room(
            _DOUBLES_PER_POINT * n_points,
            f"Segmenting the {n_points:,} points of {sequence.name}",
            "Split it with `by`, average neighbours first (`da.coarsen`), or give a window.",
        )
        covariance = job.covariance.for_points(as_index(sequence.points))
        height = max(1, _TASK_VALUES // (n_components * n_points))
        for top in range(0, n_problems, height):
            problems = range(top, min(top + height, n_problems))
            noise = SequenceNoise(covariance.for_problems(slice(top, problems.stop)), n_points)
            yield Unit(index, problems, n_components, sequence, noise)
