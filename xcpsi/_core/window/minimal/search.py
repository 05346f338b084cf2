"""The exact search of a line: split it until each piece is certified for one side.

`columns` scores the columns at a point of the line, `optima` finds the best solutions there with
and without the tested pair, and `certificates` concludes from three points on a whole piece.
"""

import numpy as np

from xcpsi._core import simd
from xcpsi._core.intervals import UNRESOLVED, Regions, append_interval
from xcpsi._core.jit import kernel, subroutine
from xcpsi._core.quadratic import roots
from xcpsi._core.types import Floats
from xcpsi._core.window.detector import Detector
from xcpsi._core.window.lines import Lines
from xcpsi._core.window.minimal.certificates import (
    APEX,
    BOTTOM,
    IN_THE_RUNNING,
    LEFT,
    ROUNDING,
    UNPROVEN,
    Floors,
    Stack,
    allocate_floors,
    allocate_stack,
    certified_side,
    drop_losers,
    find_floors,
)
from xcpsi._core.window.minimal.column_scores import (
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
    WITH,
    WITHOUT,
    Programme,
    Stretch,
    allocate_programme,
    enter_surroundings,
    evaluate,
    link,
)
from xcpsi._core.window.scores import CONSTANT

_NARROWEST = 1e-13  # Relative to its position, a narrower piece has too few doubles to split.
# Splits at a crossing may be lopsided, so they stop half way up the stack. The rest is enough to
# halve any span down to the narrowest piece.
_DEEPEST = 256
_DEEPEST_AT_CROSSING = _DEEPEST // 2
# A piece that must hold an edge is split unchecked, if so few columns are active that a check
# could rule out little, and if the product of its ends' leads is clear of rounding error.
_DEEPEST_UNCHECKED = _DEEPEST // 4
_FEW_COLUMNS = 32
_CLEAR_LEADS = 1e-6
_MOST_STEPS = 400_000  # Only a search that is lost in rounding error takes as many.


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
    weights = simd.aligned(
        (*lines.ranking.weights.shape[:2], simd.padded(n_components + 1)), np.nan
    )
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
        allocate_floors(),
        out,
    )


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
    floors: Floors,
    out: Regions,
) -> None:
    tests, ranking = lines.tests, lines.ranking
    largest = 0.0
    for test in range(len(spans)):
        change, shared, target = tests.changes[test], tests.stretches[test], tests.targets[test]
        line = Line(
            lines.statistics[shared],
            lines.slopes[test],
            ranking.weights,
            ranking.overall_bounds,
            ranking.kinds[shared],
            tests.components[test],
            power,
        )
        stretch = Stretch(surroundings[change], target, penalties[change], step)
        if test == 0 or shared != tests.stretches[test - 1]:
            largest = observe_stretch(others, ranking.negated[shared])
        if test == 0 or change != tests.changes[test - 1]:
            enter_surroundings(programme, surroundings[change])
        observe_others(line, others, ranking.n_candidates[shared])
        # The terms of a score can cancel, which leaves their rounding error in a small total.
        single_constant = ranking.weights[ranking.kinds[shared, target], CONSTANT, 1]
        noise = ROUNDING * (largest + abs(single_constant) + abs(stretch.penalty))
        out.sizes[test] = _search_line(
            line, others, stretch, programme, stack, floors, noise, spans[test], out.edges[test]
        )


@subroutine
def _search_line(
    line: Line,
    others: Others,
    stretch: Stretch,
    programme: Programme,
    stack: Stack,
    floors: Floors,
    noise: float,
    span: Floats,
    edges: Floats,
) -> int:
    """Work through the span from left to right. Returns the number of intervals put in `edges`."""
    positions, records, through = stack.positions, stack.records, stack.through
    for column in range(len(stack.dropped_at)):
        stack.dropped_at[column] = IN_THE_RUNNING
    active = stack.active[: _activate(stack, stretch, programme)]

    # The current piece runs from LEFT to the top of the stack. The first is the span's left half.
    top = BOTTOM + 1
    positions[LEFT], positions[BOTTOM], positions[top] = span[0], span[1], (span[0] + span[1]) / 2
    for point in (LEFT, BOTTOM, top):
        z = positions[point]
        evaluate(line, others, stretch, programme, active, z, z, records[point], through[point])

    n_intervals, was_split = 0, True
    for _ in range(_MOST_STEPS):
        z0, z1 = positions[LEFT], positions[top]
        if not (was_split and len(active) <= _FEW_COLUMNS and _holds_edge(stack, top)):
            # With power 1 the objectives are linear, so the apex lies on the line itself.
            za, zb = (z0, z1) if line.power == 2 else ((z0 + z1) / 2, (z0 + z1) / 2)
            evaluate(line, others, stretch, programme, active, za, zb, records[APEX], through[APEX])
            window = stretch.surroundings.shape[1]
            slack = 0.0 if line.power == 2 else concavity(line, active, window, z0, z1)
            find_floors(floors, stack, top, noise)
            side = certified_side(floors, stack, top, slack)
            if side == UNPROVEN and not _can_split(z0, z1, top):
                side = _winner(records[APEX])

            if side != UNPROVEN:
                if side == WITH:
                    n_intervals = append_interval(edges, n_intervals, z0, z1)
                if top == BOTTOM:
                    return n_intervals
                _advance(stack, top)
                top, was_split = top - 1, False
                active = stack.active[: _activate(stack, stretch, programme)]
                continue
            drop_losers(floors, stack, top, active, slack)
            active = stack.active[: _activate(stack, stretch, programme)]

        z = positions[top + 1] = _split_point(stack, top)
        top, was_split = top + 1, True
        evaluate(line, others, stretch, programme, active, z, z, records[top], through[top])
    return UNRESOLVED


@subroutine
def _activate(stack: Stack, stretch: Stretch, programme: Programme) -> int:
    """List the columns in the running, set the programme up for them, and return their number."""
    n_active, n_columns = 0, len(stack.active)
    for column in range(n_columns):  # Without a branch: the next column overwrites a dropped one.
        stack.active[n_active] = column
        n_active += stack.dropped_at[column] == IN_THE_RUNNING or column == stretch.target
    link(programme, stack.active[:n_active], n_columns, stretch.surroundings.shape[1])
    return n_active


@subroutine
def _holds_edge(stack: Stack, top: int) -> bool:
    """Whether the two ends have clear winners of different sides."""
    left, right = stack.records[LEFT, :, VALUE], stack.records[top, :, VALUE]
    leads = (left[WITH] - left[WITHOUT]) * (right[WITH] - right[WITHOUT])
    return top < _DEEPEST_UNCHECKED and leads < -_CLEAR_LEADS


@subroutine
def _can_split(z0: float, z1: float, top: int) -> bool:
    return z1 - z0 > _NARROWEST * (1 + abs(z0)) and top + 1 < _DEEPEST


@subroutine
def _winner(record: Floats) -> int:
    return WITH if record[WITH, VALUE] >= record[WITHOUT, VALUE] else WITHOUT


@subroutine
def _split_point(stack: Stack, top: int) -> float:
    """Where the two ends' winners cross if they are of different sides, else the middle."""
    z0, z1 = stack.positions[LEFT], stack.positions[top]
    side = _winner(stack.records[LEFT])
    if side != _winner(stack.records[top]) and top < _DEEPEST_AT_CROSSING:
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
    for column in range(len(dropped_at)):  # What was ruled out for this piece alone is back.
        dropped_at[column] = dropped_at[column] if dropped_at[column] < top else IN_THE_RUNNING
