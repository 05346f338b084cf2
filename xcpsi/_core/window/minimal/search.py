"""The exact search of a line: split it until each piece is certified for one side."""

import numpy as np

from xcpsi._core import simd
from xcpsi._core.jit import kernel, subroutine
from xcpsi._core.quadratic import roots
from xcpsi._core.types import Floats
from xcpsi._core.window.detector import Detector
from xcpsi._core.window.lines import Lines, Regions
from xcpsi._core.window.minimal.certificates import (
    APEX,
    BOTTOM,
    LEFT,
    ROUNDING,
    Stack,
    allocate_stack,
    certified_side,
    drop_losers,
    find_floors,
)
from xcpsi._core.window.minimal.columns import (
    Line,
    Others,
    allocate_others,
    concavity,
    observe_others,
    observe_stretch,
)
from xcpsi._core.window.minimal.optima import (
    C0,
    C1,
    C2,
    VALUE,
    Programme,
    Stretch,
    allocate_programme,
    enter_surroundings,
    evaluate,
    link,
)

_NARROWEST = 1e-13
_DEEPEST = 256
_FEW = 32  # active columns
_MOST_PIECES = 200_000


def find_regions(
    lines: Lines,
    detector: Detector,
    surroundings: Floats,
    penalties: Floats,
    spans: Floats,
    out: Regions,
) -> None:
    """Fill `out` with the part of each span on which the tested pair is selected."""
    _, n_columns, n_components = lines.statistics.shape
    weights = simd.aligned((len(lines.ranking.weights), 3, simd.padded(n_components + 1)), np.nan)
    weights[:, :, : n_components + 1] = lines.ranking.weights
    _search_lines(
        lines._replace(ranking=lines.ranking._replace(weights=weights)),
        detector.statistic.power,
        surroundings,
        penalties,
        int(detector.n_changepoints is not None),
        spans,
        allocate_others(n_columns, n_components, lines.slopes.shape[2] > 1),
        allocate_programme(n_columns, detector.window, surroundings.shape[3]),
        allocate_stack(_DEEPEST, n_columns),
        out,
    )
    if (out.sizes < 0).any():
        raise FloatingPointError(
            "Rounding error keeps a selection region from being resolved, so no p-value is given. "
            "Check the data for fill values such as 1e36, and that `noise` is in the data's units."
        )


@subroutine
def _winner(record: Floats) -> int:
    return int(record[1, VALUE] >= record[0, VALUE])


@subroutine
def _holds_edge(stack: Stack, top: int) -> bool:
    """Whether the two ends have clear winners of different sides."""
    left, right = stack.records[LEFT, :, VALUE], stack.records[top, :, VALUE]
    return top < _DEEPEST // 4 and (left[1] - left[0]) * (right[1] - right[0]) < -1e-6


@subroutine
def _split_point(stack: Stack, top: int) -> float:
    """Where the two ends' winners cross if they are of different sides, else the middle."""
    z0, z1 = stack.positions[LEFT], stack.positions[top]
    side = _winner(stack.records[LEFT])
    if side != _winner(stack.records[top]) and top < _DEEPEST // 2:
        first, second = stack.records[LEFT, side], stack.records[top, 1 - side]
        for root in roots(first[C0] - second[C0], first[C1] - second[C1], first[C2] - second[C2]):
            clearance = _NARROWEST * (1 + abs(root))
            if z0 + clearance < root < z1 - clearance:
                return root
    return (z0 + z1) / 2


@subroutine
def _advance(stack: Stack, top: int) -> None:
    """Make the right end of the finished piece the left end of the next."""
    stack.positions[LEFT] = stack.positions[top]
    for side in range(2):
        for field in range(stack.records.shape[2]):
            stack.records[LEFT, side, field] = stack.records[top, side, field]
    left, right, dropped_at = stack.through[LEFT], stack.through[top], stack.dropped_at
    for column in range(len(dropped_at)):
        left[column] = right[column]
    for column in range(len(dropped_at)):
        dropped_at[column] = dropped_at[column] if dropped_at[column] < top else 0


@subroutine
def _activate(stack: Stack, target: int) -> int:
    n_active = 0
    for column in range(len(stack.active)):
        stack.active[n_active] = column
        n_active += stack.dropped_at[column] == 0 or column == target
    return n_active


@kernel
def _search_lines(
    lines: Lines,
    power: int,
    surroundings: Floats,
    penalties: Floats,
    step: int,
    spans: Floats,
    others: Others,
    programme: Programme,
    stack: Stack,
    out: Regions,
) -> None:
    tests, ranking = lines.tests, lines.ranking
    n_columns, window = len(stack.active), surroundings.shape[2]
    positions, records = stack.positions, stack.records
    largest = 0.0
    for test in range(len(spans)):
        change, shared, target = tests.changes[test], tests.stretches[test], tests.targets[test]
        line = Line(
            lines.statistics[shared],
            lines.slopes[test],
            ranking.weights,
            ranking.kinds[shared],
            tests.components[test],
            power,
        )
        stretch = Stretch(surroundings[change], target, penalties[change], step)
        if test == 0 or shared != tests.stretches[test - 1]:
            largest = observe_stretch(others, ranking.negated[shared])
        if test == 0 or change != tests.changes[test - 1]:
            enter_surroundings(programme, surroundings[change])
        # The terms of a score can cancel, which leaves their rounding error in a small total.
        constant = ranking.weights[ranking.kinds[shared, target], 2, 1]
        noise = ROUNDING * (largest + abs(constant) + abs(stretch.penalty))
        observe_others(line, others, ranking.n_candidates[shared])
        for column in range(n_columns):
            stack.dropped_at[column] = 0

        # Each round evaluates one point: first the span's two ends, then an apex or a split.
        positions[LEFT], positions[BOTTOM] = spans[test, 0], spans[test, 1]
        top, due = BOTTOM, LEFT
        n_intervals, active, stale = 0, stack.active, True
        for round_ in range(2 * _MOST_PIECES):
            if stale:
                active, stale = stack.active[: _activate(stack, target)], False
                link(programme, active, n_columns, window)
            z0, z1 = positions[LEFT], positions[top]
            za, zb = (positions[due], positions[due]) if due != APEX else (z0, z1)
            if power == 1:  # The objectives are linear, so the triangle is flat.
                za = zb = (za + zb) / 2
            evaluate(
                line, others, stretch, programme, active, za, zb, records[due], stack.through[due]
            )
            if round_ == 0:
                due = BOTTOM
                continue
            if round_ == 1 or (due != APEX and len(active) <= _FEW and _holds_edge(stack, top)):
                # The piece must be split whatever its apex says, and little could be ruled out.
                positions[top + 1] = _split_point(stack, top) if round_ > 1 else (z0 + z1) / 2
                due = top = top + 1
                continue
            if due != APEX:
                due = APEX
                continue

            slack = concavity(line, active, window, z0, z1) if power == 1 else 0.0
            find_floors(stack, top, noise)
            side, stale = certified_side(stack, top, slack), True
            if side < 0 and z1 - z0 > _NARROWEST * (1 + abs(z0)) and top + 1 < _DEEPEST:
                drop_losers(stack, top, active, slack)
                positions[top + 1] = _split_point(stack, top)
                due = top = top + 1
                continue
            if (side if side >= 0 else _winner(records[APEX])) == 1:
                n_intervals = _append(out.edges[test], n_intervals, z0, z1)
            _advance(stack, top)
            top -= 1
            if top < BOTTOM:
                break
        out.sizes[test] = n_intervals if top < BOTTOM else -1


@subroutine
def _append(edges: Floats, size: int, low: float, high: float) -> int:
    """Add an interval, merged with the one before if they touch. A full list stays full."""
    if size == len(edges):
        return size
    if size == 0 or edges[size - 1, 1] < low:
        edges[size, 0] = low
        size += 1
    edges[size - 1, 1] = high
    return size
