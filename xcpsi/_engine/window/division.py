"""The division of a job into blocks of problems and tiles of columns."""

from functools import cached_property

import numpy as np

from xcpsi._core.arrays import blocks
from xcpsi._core.limits import require_room
from xcpsi._core.window.changes import Footprint, footprint
from xcpsi._core.window.detector import Detector
from xcpsi._core.window.selection import n_contending_blocks
from xcpsi._engine.blocks import Block
from xcpsi._engine.job import Job

_TILE_VALUES = 1 << 20
_TEST_TILE_FACTOR = 8
_FEWEST_TILE_WINDOWS = 16  # Tiles overlap by two windows, which should stay a small share of each.

# Rough timings in seconds, which only decide how work is shared out.
_PER_VALUE = 1e-8  # to score it, or to visit one cell when over-conditioning
_PER_TEST = 2e-5
_PER_COLUMN = 3e-7  # that a test moves; and then for each of its components:
_PER_FIXED_COMPONENT, _PER_MOVING_COMPONENT = 3e-9, 6e-8
_USUAL_CARRIERS = 1 / 4  # the share of the components that a change is expected to select


class Unit(Block[Detector]):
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
        width = max(n_values // self.n_components, _FEWEST_TILE_WINDOWS * self.detector.window)
        return blocks(self.footprint.n_columns, width)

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


def units(job: Job) -> list[Unit]:
    """Refuses, before any data is read, a job that could not fit in memory."""
    work = [
        unit
        for unit in Unit.all_of(job, _TILE_VALUES)
        if unit.detector.n_changepoints != 0 and unit.detector.n_columns(unit.n_points)
    ]
    for unit in work:
        window, count = unit.detector.window, unit.detector.n_changepoints
        n_moving, n_columns = unit.footprint
        if count is not None:
            n_rows = min(n_columns, 2 * window * n_contending_blocks(count, window, n_moving))
            require_room(
                n_rows * (count + 1),
                f"The table for n_changepoints={count} in {unit.sequence.name}",
                "Leave n_changepoints out, as a penalty needs no such table, or split the "
                "sequence with `by`.",
            )
        require_room(
            (n_moving + 2 * window) * (8 * unit.n_components + 256 + 2 * (count or 0)),
            f"A test on {unit.n_components} components, which moves {n_moving} locations under "
            f"this noise with window={window},",
            "Average neighbouring points first (`da.coarsen`), or use fewer components.",
        )
    return work
