"""One test worked again, to show its region."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.segments.bound import PLAIN_LEVEL
from xcpsi._core.segments.partition import Discounts
from xcpsi._core.segments.search import regions_within
from xcpsi._engine.job import Pair, Truncation
from xcpsi._engine.running.runners import Runner
from xcpsi._engine.segments.division import Unit
from xcpsi._engine.segments.pipeline import discounts_of
from xcpsi._engine.segments.series_tasks import discounts_for, segment_block


def truncation(unit: Unit, runner: Runner, pair: Pair, span: tuple[float, float]) -> Any:
    """The runner's reference to a `Truncation`, or to None."""
    shared = runner.share(unit)
    block = next(block for block in unit.component_blocks() if pair.component in block)
    discounts = discounts_for(unit, discounts_of([unit], [shared], runner)[0], block)
    values = unit.read(range(unit.n_points), block)
    return runner.call(_search, shared, block, discounts, pair, span, values)


def _search(
    unit: Unit,
    block: range,
    discounts: Discounts,
    pair: Pair,
    span: tuple[float, float],
    values: NDArray[Any],
) -> Truncation | None:
    found, _ = segment_block(unit, block, discounts, values)
    row = (pair.problem - unit.problems.start) * len(block) + pair.component - block.start
    points, region = found.series.points[row], np.empty((0, 2))
    if pair.bounded is not None:
        stretches = np.searchsorted(points, np.searchsorted(unit.sequence.points, [pair.bounded]))
        if not (stretches[0, ::2] < stretches[0, 1::2]).all():
            return None
    else:
        # A change is reported somewhere between its two stretches.
        knot = np.searchsorted(points, np.searchsorted(unit.sequence.points, pair.location))
        gaps = found.stretches[:, 1:3]
        is_pair = (found.changes.series == row) & (gaps[:, 0] <= knot) & (knot <= gaps[:, 1])
        if not len(change := np.flatnonzero(is_pair)[:1]):
            return None
        stretches = found.stretches[change]
    (effect,), (std_error,), bound = found.measure(np.array([row]), stretches)
    if pair.bounded is None:
        _, tests = next(found.tests(change))
        spans = (np.array([span]) - effect) / std_error
        region = effect + std_error * regions_within(tests, np.arange(1), spans)[0]
    return Truncation(effect, std_error, region, std_error * bound.band(PLAIN_LEVEL)[0])
