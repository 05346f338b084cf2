"""The division of a job into blocks of problems and tiles of columns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xcpsi._core.covariance import Covariance
from xcpsi._core.window.changes import Footprint, footprint
from xcpsi._core.window.detector import Detector
from xcpsi._core.window.methods import Method
from xcpsi._engine.job import Job, Sequence
from xcpsi._engine.reads import Read, as_index

# The division depends on the shape alone, never on the chunks or the workers. That is what makes
# results equal to the last bit however they are computed.
_TILE_VALUES = 1 << 20
_TEST_TILE_FACTOR = 8
_FEWEST_TILE_WINDOWS = 16  # Tiles overlap by two windows, which should stay a small share of each.

# Rough timings in seconds, which only decide how work is shared out.
_PER_VALUE = 1e-8  # to score it, or to visit one cell when over-conditioning
_PER_TEST = 2e-5
_PER_COLUMN = 3e-7  # that a test moves; and then for each of its components:
_PER_FIXED_COMPONENT, _PER_MOVING_COMPONENT = 3e-9, 6e-8
_USUAL_CARRIERS = 1 / 4  # the share of the components that a change is expected to select


@dataclass(frozen=True, eq=False)
class Unit:
    """One sequence of a block of problems: all that one run of the detector covers."""

    sequence_index: int
    problems: range
    n_components: int
    sequence: Sequence
    covariance: Covariance
    method: Method | None
    confidence: float

    @property
    def detector(self) -> Detector:
        return self.sequence.detector

    @property
    def n_points(self) -> int:
        return len(self.sequence.points)

    @cached_property
    def footprint(self) -> Footprint:
        return footprint(self.detector, self.covariance, self.method, self.n_points)

    @cached_property
    def tiles(self) -> list[range]:
        return self._columns_by(_TILE_VALUES)

    @cached_property
    def test_tiles(self) -> list[range]:
        """Wider tiles, as tests use little of one and gain from being batched."""
        return self._columns_by(_TEST_TILE_FACTOR * _TILE_VALUES)

    def _columns_by(self, n_values: int) -> list[range]:
        n_columns = self.footprint.n_columns
        width = max(n_values // self.n_components, _FEWEST_TILE_WINDOWS * self.detector.window)
        return [range(left, min(left + width, n_columns)) for left in range(0, n_columns, width)]

    def read(self, points: range) -> Read:
        """These points, counted along the sequence."""
        return Read(self.problems, self.sequence.points[points.start : points.stop])

    def window_points(self, tile: range) -> range:
        """The points in the windows of a tile's columns."""
        return range(tile.start, tile.stop + 2 * self.detector.window - 1)

    def test_points(self, tile: range) -> range:
        """The points that the tests of a tile's changes can move."""
        first, last = self.footprint.first(np.array([tile[0], tile[-1]]))
        return self.window_points(range(first, last + self.footprint.n_moving))

    @cached_property
    def seconds_per_change(self) -> float:
        if self.method is None:
            return _PER_VALUE * self.detector.window * self.n_components
        all_move = self.covariance.couples_components
        per_component = _PER_MOVING_COMPONENT if all_move else _PER_FIXED_COMPONENT
        per_column = _PER_COLUMN + self.n_components * per_component
        per_test = _PER_TEST + self.footprint.n_moving * per_column
        if not self.method.context_by_change:
            per_test += _PER_VALUE * self.n_points * (self.detector.n_changepoints or 1)
        return per_test * (1 + self.n_components * _USUAL_CARRIERS)


def units(job: Job) -> Iterator[Unit]:
    n_problems, n_components, _ = job.shape
    for index, sequence in enumerate(job.sequences):
        detector = sequence.detector
        if detector.n_changepoints == 0 or not detector.n_columns(len(sequence.points)):
            continue
        covariance = job.covariance.for_points(as_index(sequence.points))
        height = max(1, _TILE_VALUES // (n_components * len(sequence.points)))
        for top in range(0, n_problems, height):
            problems = range(top, min(top + height, n_problems))
            model = covariance.for_problems(slice(top, problems.stop))
            yield Unit(index, problems, n_components, sequence, model, job.method, job.confidence)
