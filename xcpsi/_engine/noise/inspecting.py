"""The pass over whole series that finds the points to skip and the noise levels."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.arrays import even_blocks, joined, runs_of
from xcpsi._core.levels import Levels
from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._engine.points import Points, as_index, shifted, within
from xcpsi._engine.running.reads import whole_series
from xcpsi._engine.running.runners import Runner
from xcpsi._engine.screening import value_range
from xcpsi._engine.skipped import Skipped
from xcpsi._noise.inspection.cohort_levels import cells_of, least_levels
from xcpsi._noise.inspection.inspect import Traits, inspect

_TASK_VALUES = 1 << 17  # The many passes of a task then stay in the processor's cache.
_LONGEST_SPAN = 1 << 21  # points; a task holds about 100 bytes for each
_SECONDS_PER_VALUE = 6e-8
_SHORTEST_GAP = 64  # Shorter ones may be too many to list, and leave no piece of a sample empty.


class Marks(NamedTuple):
    """Each is a `Skipped`, or within a pass (runs, 2): flat starts and stops in the whole array."""

    skipped: Any
    unread: Any  # see `Inspection`
    unmeasured: Any  # likewise
    gaps: Any  # the long stretches that hold only unmeasured points and NaN


class Inspected(NamedTuple):
    marks: Marks
    fill_values: Floats
    levels: Levels | None
    traits: Traits  # of the flattened series


class _Span(NamedTuple):
    """The part of every series that is inspected as a whole."""

    points: range
    sequences: list[Points]  # counted from its start
    cells: Ints | None  # None where no series has company
    keeps: bool

    def order(self) -> Ints:
        """The points with the sequences laid end to end."""
        every = np.arange(len(self.points))
        return np.concatenate([every[as_index(each)] for each in self.sequences])


class _Block(NamedTuple):
    """With flat indices into the whole array."""

    marks: Marks
    fill_values: Floats
    excess: Floats
    level_starts: Ints
    level_values: Floats
    traits: Traits


def inspect_all(
    runner: Runner, shape: tuple[int, ...], sequences: list[Points], keeps: bool = False
) -> Inspected:
    """`keeps` says that the analysis will not skip what is found.

    If the runner's array has twice the problems of `shape`, the second half is their background.
    """
    n_points = shape[2]
    stretches = even_blocks(n_points, _LONGEST_SPAN)
    spans = [
        _inspect_span(runner, shape, _span(shape, sequences, each, keeps)) for each in stretches
    ]
    if len(spans) > 1:
        spans = _on_one_scale(spans, [each.start for each in stretches], n_points)
    whole, levels = joined(spans), None
    if len(whole.level_starts):
        series, starts = np.divmod(whole.level_starts, n_points)
        levels = Levels.from_runs(shape, series, starts, whole.level_values)
    marks = Marks._make(Skipped.in_order(shape, *runs.T) for runs in whole.marks)
    traits = _of_all_spans([span.traits for span in spans])
    return Inspected(marks, np.unique(whole.fill_values), levels, traits)


def _of_all_spans(spans: list[Traits]) -> Traits:
    each = Traits(*map(np.array, zip(*spans, strict=True)))
    moves = np.isfinite(each.resolution)
    return Traits(
        each.resolution.min(axis=0),
        each.usual.min(axis=0),
        np.logical_and.reduce(each.is_staircase | ~moves),
        each.ends_on_outlier[-1],
        each.kept.sum(axis=0) / np.maximum(moves.sum(axis=0), 1)[:, None],
    )


def _span(shape: tuple[int, ...], sequences: list[Points], points: range, keeps: bool) -> _Span:
    parts = [shifted(part, points.start) for each in sequences if len(part := within(each, points))]
    lengths = list(map(len, parts))
    cells = cells_of(lengths, shape[0] * shape[1]) if shape[1] > 1 else None
    return _Span(points, parts, cells, keeps)


def _inspect_span(runner: Runner, shape: tuple[int, ...], span: _Span) -> _Block:
    n_problems, n_components, n_points = shape
    shared, n_layers = runner.share(span), len(runner.values) // n_problems
    calls = [
        (
            shared,
            read.problems.start * n_components + read.components.start,
            n_points,
            *read.in_layers(n_layers, n_problems),
        )
        for read in whole_series(shape, span.points, _TASK_VALUES)
    ]
    seconds = _SECONDS_PER_VALUE * n_problems * n_components * len(span.points)
    whole = joined(runner.fetch(runner.map("inspecting", _inspect, calls, seconds)))
    floors = least_levels(whole.excess.reshape(n_problems, n_components, -1, 2))
    whole = whole._replace(excess=np.empty(0))
    return _raised(whole, shape, span, floors) if floors.any() else whole


def _raised(block: _Block, shape: tuple[int, ...], span: _Span, floors: Floats) -> _Block:
    """With the levels raised to the `floors` (P, cells)."""
    assert span.cells is not None
    _, n_components, n_points = shape
    cells = span.cells[np.argsort(span.order())]
    problems, points = np.nonzero(np.diff(floors[:, cells], prepend=0.0))
    firsts = (problems[:, None] * n_components + np.arange(n_components)) * n_points
    flat = np.union1d(block.level_starts, firsts + span.points.start + points[:, None])
    series, starts = np.divmod(flat, n_points)
    least = floors[series // n_components, cells[starts - span.points.start]]
    return block._replace(
        level_starts=flat, level_values=np.maximum(_levels_at(block, flat, n_points), least)
    )


def _on_one_scale(spans: list[_Block], starts: list[int], n_points: int) -> list[_Block]:
    """With levels relative to each series' least usual level, in place of each span's own."""
    usual = np.array([span.traits.usual for span in spans])
    is_known = np.isfinite(usual)
    ratios = np.divide(usual, usual.min(axis=0), out=np.ones_like(usual), where=is_known)
    rescaled = []
    for span, start, ratio in zip(spans, starts, ratios, strict=True):
        flat = np.union1d(span.level_starts, np.arange(len(ratio)) * n_points + start)
        values = _levels_at(span, flat, n_points) * ratio[flat // n_points]
        rescaled.append(span._replace(level_starts=flat, level_values=values))
    return rescaled


def _levels_at(block: _Block, flat: Ints, n_points: int) -> Floats:
    starts, values = np.append(-1, block.level_starts), np.append(1.0, block.level_values)
    runs = np.searchsorted(starts, flat, "right") - 1
    return np.where(starts[runs] // n_points == flat // n_points, values[runs], 1.0)


def _inspect(span: _Span, first_series: int, n_points: int, *arrays: NDArray[Any]) -> _Block:
    """`arrays` has the values, and their background if there is one."""
    value_range(arrays[0])
    groups = np.repeat(np.arange(len(span.sequences)), list(map(len, span.sequences)))
    order = span.order()
    is_scattered = bool((np.diff(order) < 0).any())
    flat = (np.ascontiguousarray(each, dtype=float).reshape(-1, len(order)) for each in arrays)
    rows, *others = (np.take(each, order, axis=1) if is_scattered else each for each in flat)
    background = others[0] if others else None
    if background is not None:
        rows = np.where(np.isnan(background), np.nan, rows)
    found = inspect(rows, groups, span.cells, background, span.keeps)
    back = np.argsort(order) if is_scattered else np.s_[:]

    def in_whole_array(indices: Ints, width: int) -> Ints:
        series, points = np.divmod(indices, width)
        return (first_series + series) * n_points + span.points.start + points

    def runs(mask: Bools, shortest: int = 1) -> Ints:
        # A column of padding ends every run with its series.
        ends = np.stack(runs_of(np.pad(mask[:, back], [(0, 0), (0, 1)]).ravel()), axis=1)
        return in_whole_array(ends[ends[:, 1] - ends[:, 0] >= shortest], len(span.points) + 1)

    gaps = runs(found.unmeasured | np.isnan(rows), _SHORTEST_GAP)
    levels = np.ones((0, 1)) if found.levels is None else found.levels[:, back]
    changes = np.flatnonzero(np.diff(levels, prepend=1.0))
    return _Block(
        Marks(runs(found.skipped), runs(found.unread), runs(found.unmeasured), gaps),
        found.fill_values,
        found.excess,
        in_whole_array(changes, len(span.points)),
        levels.ravel()[changes],
        found.traits,
    )
