"""The pass over whole series that finds the points to skip and the noise levels."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.levels import Levels
from xcpsi._core.types import Floats, Ints
from xcpsi._engine.reads import Points, Read
from xcpsi._engine.runners import Runner
from xcpsi._engine.screening import value_range
from xcpsi._engine.skipping import Skipped
from xcpsi._noise.inspection.cohort_levels import cells_of, least_levels
from xcpsi._noise.inspection.inspect import inspect
from xcpsi._noise.inspection.packed import runs_of

_TASK_VALUES = 1 << 17  # The many passes of a task then stay in the processor's cache.
_SECONDS_PER_VALUE = 6e-8


class Inspected(NamedTuple):
    skipped: Skipped
    fill_values: Floats
    outlying: Floats  # (P, D): see `Inspection`
    levels: Levels | None


class _Division(NamedTuple):
    sequences: list[Points]
    cells: Ints | None  # None where no series has company


class _Block(NamedTuple):
    """With flat indices into the whole array."""

    starts: Ints
    stops: Ints
    fill_values: Floats
    outlying: Floats
    excess: Floats
    level_starts: Ints
    level_values: Floats


def inspect_all(runner: Runner, shape: tuple[int, ...], sequences: list[Points]) -> Inspected:
    n_problems, n_components, n_points = shape
    n_rows = max(1, _TASK_VALUES // n_points)
    height = max(1, n_rows // n_components)
    lengths = list(map(len, sequences))
    cells = cells_of(lengths, n_problems * n_components) if n_components > 1 else None
    shared = runner.share(_Division(sequences, cells))
    calls = [
        (
            shared,
            (top * n_components + first) * n_points,
            Read(
                range(top, min(top + height, n_problems)),
                range(n_points),
                range(first, min(first + n_rows, n_components)),
            ),
        )
        for top in range(0, n_problems, height)
        for first in range(0, n_components, n_rows)
    ]
    blocks = runner.fetch(
        runner.map("inspecting", _inspect, calls, _SECONDS_PER_VALUE * np.prod(shape))
    )
    whole = _Block(*map(np.concatenate, zip(*blocks, strict=True)))
    levels = None
    if len(whole.level_starts):
        series, starts = np.divmod(whole.level_starts, n_points)
        levels = Levels.from_runs(shape, series, starts, whole.level_values)
    floors = least_levels(whole.excess.reshape(n_problems, n_components, -1, 2))
    if cells is not None and floors.any():
        by_point = cells[np.argsort(np.concatenate(sequences))]
        levels = _raised(levels, shape, whole.level_starts, by_point, floors)
    return Inspected(
        Skipped(shape, whole.starts, whole.stops),
        np.unique(whole.fill_values),
        whole.outlying.reshape(shape[:2]),
        levels,
    )


def _raised(
    levels: Levels | None,
    shape: tuple[int, ...],
    starts: Ints,
    cells: Ints,
    floors: Floats,
) -> Levels:
    """The levels, which change at the flat `starts`, raised to the `floors` (P, cells)."""
    _, n_components, n_points = shape
    problems, points = np.nonzero(np.diff(floors[:, cells], prepend=0.0))
    firsts = (problems[:, None] * n_components + np.arange(n_components)) * n_points
    series, starts = np.divmod(np.union1d(starts, firsts + points[:, None]), n_points)
    own = (
        1.0 if levels is None else levels.first_values(levels.profile.ravel()[series], starts, 1)[0]
    )
    values = np.maximum(own, floors[series // n_components, cells[starts]])
    return Levels.from_runs(shape, series, starts, values)


def _inspect(division: _Division, origin: int, values: NDArray[Any]) -> _Block:
    sequences, cells = division
    value_range(values)
    rows = np.ascontiguousarray(values, dtype=float).reshape(-1, values.shape[2])
    groups = np.repeat(np.arange(len(sequences)), list(map(len, sequences)))
    if all(isinstance(points, range) for points in sequences):
        skipped, fill_values, outlying, excess, levels = inspect(rows, groups, cells)
    else:
        order = np.concatenate(sequences)
        skipped, fill_values, outlying, excess, levels = inspect(
            np.take(rows, order, axis=1), groups, cells
        )
        back = np.argsort(order)
        skipped, levels = skipped[:, back], None if levels is None else levels[:, back]
    # A column of padding ends every run with its series.
    starts, stops = runs_of(np.pad(skipped, [(0, 0), (0, 1)]).ravel())
    shift = origin - starts // (rows.shape[1] + 1)
    levels = np.ones((0, 0)) if levels is None else levels
    changes = np.flatnonzero(np.diff(levels, prepend=1.0))
    return _Block(
        starts + shift,
        stops + shift,
        fill_values,
        outlying,
        excess,
        origin + changes,
        levels.ravel()[changes],
    )
