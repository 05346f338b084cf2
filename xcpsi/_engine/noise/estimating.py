"""Noise estimation as tasks, on a bounded sample of each problem's points."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from xcpsi._core.arrays import blocks, subset
from xcpsi._core.levels import Levels
from xcpsi._core.types import Floats, Ints
from xcpsi._engine.noise.inspecting import Inspected
from xcpsi._engine.points import Points, as_index
from xcpsi._engine.running.reads import Read
from xcpsi._engine.running.runners import Runner
from xcpsi._engine.screening import value_range
from xcpsi._engine.skipped import Skipped
from xcpsi._noise.automatic.fit import Fit, fit_noise
from xcpsi._noise.inspection.inspect import Traits
from xcpsi._noise.pooled import lag_sums, means

_SAMPLE_VALUES = 1 << 20
# 4,096 points give a series' standard deviation to about 1%. A fit holds some 100 bytes a value,
# so beyond a thousand components it makes do with fewer.
_GOOD_POINTS, _FEWEST_POINTS, _MOST_VALUES = 4096, 512, 1 << 22
_WINDOWS_PER_PIECE = 4  # so that the coarsest scale is seen several times
_FEWEST_PIECES, _MOST_PIECES = 4, 16
_TASK_SERIES = 256  # of several problems; their likelihoods then stay in the processor's cache
_SECONDS_PER_VALUE = 3e-7


def sample_points(sequences: list[Points], n_components: int, window: int) -> list[Points]:
    """All the sequences, or evenly spread pieces if they are more than an estimate needs."""
    return _pieces(sequences, n_components, window)[0]


def _pieces(
    sequences: list[Points], n_components: int, window: int
) -> tuple[list[Points], list[Points]]:
    """Those of the sample, and the others."""
    needed = max(min(_GOOD_POINTS, _MOST_VALUES // n_components), _FEWEST_POINTS)
    budget = max(_SAMPLE_VALUES // n_components, needed, _FEWEST_PIECES * window)
    n_points = sum(map(len, sequences))
    if n_points <= budget:
        return sequences, []
    length = min(max(budget // _MOST_PIECES, _WINDOWS_PER_PIECE * window), budget // _FEWEST_PIECES)
    pieces = _cut(sequences, length)
    n_taken = max(1, round(len(pieces) * budget / n_points))
    taken = [int((index + 0.5) * len(pieces) / n_taken) for index in range(n_taken)]
    others = np.setdiff1d(np.arange(len(pieces)), taken)
    return [pieces[index] for index in taken], [pieces[index] for index in others]


def _cut(sequences: list[Points], length: int, overlap: int = 0) -> list[Points]:
    return [
        points[start : start + length + overlap]
        for points in sequences
        for start in range(0, len(points), length)
    ]


class _Part(NamedTuple):
    """Some series of a block at some points, which go into the sample from column `start` on."""

    rows: Ints | slice
    points: Points
    start: int


def fit_problems(
    runner: Runner,
    shape: tuple[int, ...],
    sequences: list[Points],
    inspected: Inspected,
    window: int,
) -> list[Fit]:
    """The automatic estimate for each block of problems."""
    n_problems, n_components, _ = shape
    pieces, others = _pieces(sequences, n_components, window)
    borders = np.cumsum([0, *map(len, pieces)])
    n_values = n_components * int(borders[-1])
    height = min(_TASK_SERIES // n_components, _SAMPLE_VALUES // n_values)
    levels, calls = inspected.levels, []
    for problems in blocks(n_problems, height):
        series = np.arange(problems.start * n_components, problems.stop * n_components)
        parts = [_Part(np.s_[:], *each) for each in zip(pieces, borders, strict=False)]
        parts += _stand_ins(inspected.marks.gaps, series, parts, others)
        own = None if levels is None else levels.for_problems(as_index(problems))
        plan = _Plan(parts, borders, own, subset(inspected.traits, series))
        reads = (Read(problems, range(n_components), part.points) for part in parts)
        samples = (
            runner.call(_as_sample, part, read.without(inspected.marks.unmeasured))
            for part, read in zip(parts, reads, strict=True)
        )
        calls.append((window, n_components, plan, *samples))
    return runner.fetch(
        runner.map("estimating noise", _fit, calls, n_problems * n_values * _SECONDS_PER_VALUE)
    )


def _stand_ins(
    gaps: Skipped, series: Ints, parts: list[_Part], others: list[Points]
) -> list[_Part]:
    """Other pieces, for the series that are missing in most of the sample.

    Each piece can stand in for only one, so series that are observed together stay side by side.
    """
    if not (others and len(gaps.starts)):
        return []
    lengths = np.append(0, np.cumsum(gaps.stops - gaps.starts))

    def observed(rows: Ints, points: Points) -> Floats:
        ends = series[rows] * gaps.shape[2] + np.array([[points[0]], [points[-1] + 1]])
        begun = np.searchsorted(gaps.starts, ends)
        missing = lengths[begun] - np.maximum(gaps.stops[begun - 1] - ends, 0) * (begun > 0)
        return len(points) * (1 - (missing[1] - missing[0]) / (ends[1] - ends[0]))

    counts = np.array([observed(np.arange(len(series)), part.points) for part in parts])
    rows = np.flatnonzero(2 * counts.sum(axis=0) < sum(len(part.points) for part in parts))
    found = []
    for place, part in enumerate(parts if len(rows) else ()):
        options = [points[: len(part.points)] for points in others[place :: len(parts)]]
        best, most = np.full(len(rows), -1), 2 * counts[place, rows]
        for option, points in enumerate(options):
            count = observed(rows, points)
            best[count > most], most = option, np.maximum(most, count)
        found += [
            _Part(rows[best == k], options[k], part.start) for k in np.unique(best[best >= 0])
        ]
    return found


class _Plan(NamedTuple):
    parts: list[_Part]  # A later one takes the place of an earlier one.
    borders: Ints  # of the pieces in the sample, and its end
    levels: Levels | None
    traits: Traits


def _as_sample(part: _Part, values: Any) -> Any:
    # A copy lets go of the chunk that it was cut from.
    return np.array(values.reshape(-1, values.shape[2])[part.rows])


def _fit(window: int, n_components: int, plan: _Plan, *samples: Any) -> Fit:
    values = np.empty((len(samples[0]), plan.borders[-1]))
    levels = np.ones((len(values), 1) if plan.levels is None else values.shape)
    for (rows, points, start), sample in zip(plan.parts, samples, strict=True):
        stop, end = start + len(points), plan.borders[plan.borders > start][0]
        values[rows, start:stop], values[rows, stop:end] = sample, np.nan
        if plan.levels is not None:
            own = plan.levels.for_points(as_index(points))
            levels[rows, start:stop] = own.read(own.profile.ravel()[rows], 0, len(points))
    return fit_noise(values, levels, plan.traits, plan.borders[:-1], n_components, window)


def pooled_sums(runner: Runner, shape: tuple[int, ...], sequences: list[Points]) -> Any:
    """The `lag_sums` of all the data, about each series' mean in its sequence."""
    n_problems, n_components, _ = shape
    length = max(_SAMPLE_VALUES // (n_problems * n_components), 64)
    tiles = [_cut([points], length, overlap=1) for points in sequences]
    read = partial(Read, range(n_problems), range(n_components))
    seconds = 1e-8 * n_problems * n_components * shape[2]
    totals = runner.map_groups(
        "centring", _total, [[(read(tile[:length]),) for tile in own] for own in tiles], seconds
    )
    centres = [runner.call(means, *own) for own in totals]
    calls = [
        (centre, length, read(tile))
        for centre, own in zip(centres, tiles, strict=True)
        for tile in own
    ]
    return np.sum(runner.fetch(runner.map("estimating noise", lag_sums, calls, seconds)), axis=0)


def _total(values: Any) -> Any:
    value_range(values)
    return np.array([np.nansum(values, axis=2, dtype=float), (~np.isnan(values)).sum(axis=2)])
