"""Noise estimation as tasks, on a bounded sample of each problem's points."""

from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from xcpsi._core.levels import Levels
from xcpsi._core.types import Floats
from xcpsi._engine.inspection import Inspected
from xcpsi._engine.reads import Points, Read, as_index
from xcpsi._engine.runners import Runner
from xcpsi._engine.screening import value_range
from xcpsi._noise.automatic.fit import Fit, fit_noise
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
    needed = max(min(_GOOD_POINTS, _MOST_VALUES // n_components), _FEWEST_POINTS)
    budget = max(_SAMPLE_VALUES // n_components, needed, _FEWEST_PIECES * window)
    n_points = sum(map(len, sequences))
    if n_points <= budget:
        return sequences
    length = min(max(budget // _MOST_PIECES, _WINDOWS_PER_PIECE * window), budget // _FEWEST_PIECES)
    pieces = _cut(sequences, length)
    n_taken = max(1, round(len(pieces) * budget / n_points))
    return [pieces[int((index + 0.5) * len(pieces) / n_taken)] for index in range(n_taken)]


def _cut(sequences: list[Points], length: int, overlap: int = 0) -> list[Points]:
    return [
        points[start : start + length + overlap]
        for points in sequences
        for start in range(0, len(points), length)
    ]


def fit_problems(
    runner: Runner,
    shape: tuple[int, ...],
    sequences: list[Points],
    inspected: Inspected,
    window: int,
) -> list[Fit]:
    """The automatic estimate for each block of problems."""
    n_problems, n_components, _ = shape
    pieces = sample_points(sequences, n_components, window)
    n_values = n_components * sum(map(len, pieces))
    height = max(1, min(_TASK_SERIES // n_components, _SAMPLE_VALUES // n_values))
    calls, levels = [], inspected.levels
    for top in range(0, n_problems, height):
        problems = range(top, min(top + height, n_problems))
        own = None if levels is None else levels.for_problems(slice(top, problems.stop))
        samples = (runner.call(_as_sample, Read(problems, piece)) for piece in pieces)
        calls.append(
            (
                window,
                _Places(own, inspected.outlying[top : problems.stop].ravel(), pieces),
                *samples,
            )
        )
    return runner.fetch(
        runner.map("estimating noise", _fit, calls, n_problems * n_values * _SECONDS_PER_VALUE)
    )


class _Places(NamedTuple):
    levels: Levels | None
    outlying: Floats
    pieces: list[Points]


def _as_sample(values: Any) -> Any:
    return np.array(values)  # A copy lets go of the chunk that it was cut from.


def _fit(window: int, places: _Places, *samples: Any) -> Fit:
    values = np.concatenate(samples, axis=2, dtype=float)
    rows = np.ascontiguousarray(values).reshape(-1, values.shape[2])
    levels = np.ones((len(rows), 1))
    if places.levels is not None:
        parts = (places.levels.for_points(as_index(piece)) for piece in places.pieces)
        levels = np.hstack([part.read(part.profile.ravel(), 0, part.n_points) for part in parts])
    borders = np.cumsum([0, *map(len, places.pieces[:-1])])
    return fit_noise(rows, levels, places.outlying, borders, values.shape[1], window)


def pooled_sums(runner: Runner, shape: tuple[int, ...], sequences: list[Points]) -> Any:
    """The `lag_sums` of all the data, about each series' mean in its sequence."""
    n_problems, n_components, _ = shape
    length = max(_SAMPLE_VALUES // (n_problems * n_components), 64)
    tiles = [_cut([points], length, overlap=1) for points in sequences]
    problems, seconds = range(n_problems), 1e-8 * n_problems * n_components * shape[2]
    calls: list[tuple[Any, ...]] = [
        (Read(problems, tile[:length]),) for own in tiles for tile in own
    ]
    totals = iter(runner.map("centring", _total, calls, seconds))
    centres = [runner.call(means, *islice(totals, len(own))) for own in tiles]
    calls = [
        (centre, length, Read(problems, tile))
        for centre, own in zip(centres, tiles, strict=True)
        for tile in own
    ]
    return np.sum(runner.fetch(runner.map("estimating noise", lag_sums, calls, seconds)), axis=0)


def _total(values: Any) -> Any:
    value_range(values)
    return np.array([np.nansum(values, axis=2, dtype=float), (~np.isnan(values)).sum(axis=2)])
