"""Noise estimation as tasks, on a bounded sample of each problem's points."""

from itertools import islice
from typing import Any

import numpy as np

from xcpsi._engine.reads import Points, Read
from xcpsi._engine.runners import Runner
from xcpsi._engine.screening import value_range
from xcpsi._noise.automatic.fit import Fit, fit_noise
from xcpsi._noise.pooled import lag_sums, means

_SAMPLE_VALUES = 1 << 20
_FEWEST_POINTS = 4096
_SECONDS_PER_VALUE = 2e-7
_SECONDS_PER_FIT = 5e-3


def sample_points(sequences: list[Points], n_components: int, window: int) -> list[Points]:
    """All the sequences, or evenly spread pieces if they are more than an estimate needs."""
    budget = max(_SAMPLE_VALUES // n_components, _FEWEST_POINTS, 256 * window)
    n_points = sum(map(len, sequences))
    if n_points <= budget:
        return sequences
    pieces = _cut(sequences, max(budget // 16, 32 * window))
    n_taken = max(1, round(len(pieces) * budget / n_points))
    return [pieces[int((index + 0.5) * len(pieces) / n_taken)] for index in range(n_taken)]


def _cut(sequences: list[Points], length: int, overlap: int = 0) -> list[Points]:
    return [
        points[start : start + length + overlap]
        for points in sequences
        for start in range(0, len(points), length)
    ]


def fit_problems(
    runner: Runner, shape: tuple[int, ...], sequences: list[Points], window: int
) -> list[Fit]:
    """The automatic estimate for each problem."""
    n_problems, n_components, _ = shape
    pieces = sample_points(sequences, n_components, window)
    calls = [
        (
            window,
            *(runner.call(_as_sample, Read(range(p, p + 1), piece)) for piece in pieces),
        )
        for p in range(n_problems)
    ]
    seconds = _SECONDS_PER_FIT + _SECONDS_PER_VALUE * n_components * sum(map(len, pieces))
    return runner.fetch(runner.map("estimating noise", _fit, calls, n_problems * seconds))


def _as_sample(values: Any) -> Any:
    value_range(values)
    return np.array(values[0])  # A copy lets go of the chunk that it was cut from.


def _fit(window: int, *pieces: Any) -> Fit:
    return fit_noise([np.array(piece, dtype=float, order="C") for piece in pieces], window)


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
