"""One test worked again, to show its region."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.segments.partition import Discounts
from xcpsi._core.segments.search import regions_within
from xcpsi._engine.job import Job, Pair, Truncation
from xcpsi._engine.runners import Runner
from xcpsi._engine.segments.pipeline import discounts_of
from xcpsi._engine.segments.series_steps import discounts_for, segment_block
from xcpsi._engine.segments.units import Unit, units


def truncation(
    job: Job, runner: Runner, pair: Pair, span: tuple[float, float]
) -> Truncation | None:
    """The region within a span of effects. None if the detector does not select the pair."""
    for unit in units(job):
        if pair.problem in unit.problems and pair.location in unit.sequence.points:
            shared = runner.share(unit)
            block = next(block for block in unit.component_blocks() if pair.component in block)
            discounts = discounts_for(unit, discounts_of([unit], [shared], runner)[0], block)
            values = unit.read(range(unit.n_points), block)
            return runner.fetch(
                [runner.call(_search, shared, block, discounts, pair, span, values)]
            )[0]
    return None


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
    point = np.searchsorted(unit.sequence.points, pair.location)
    knot = np.searchsorted(found.series.points[row], point)
    # A change is reported somewhere between its two stretches.
    is_pair = (
        (found.changes.series == row)
        & (found.stretches[:, 1] <= knot)
        & (knot <= found.stretches[:, 2])
    )
    for some, tests in found.tests():
        if len(which := np.flatnonzero(is_pair[some])):
            effect, std_error = (float(field[which[0]]) for field in tests.contrasts[:2])
            edges = regions_within(tests, which, (np.array([span]) - effect) / std_error)[0]
            return Truncation(effect, std_error, effect + std_error * edges)
    return None
