"""The exact search of a line: split it until each piece is certified for one side.

Each side's best objective is convex in ``(z², z)``, and a single solution's is linear. So a
solution that beats the other side at the corners of a triangle around an arc does so on the arc.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpsi._core.detector import Detector
from xcpsi._core.jit import kernel, subroutine
from xcpsi._core.lines import Lines
from xcpsi._core.minimal.columns import Line, Others, allocate_others, concavity, observe_others
from xcpsi._core.minimal.optima import (
    C0,
    C1,
    C2,
    VALUE,
    WINS_TIES,
    Programme,
    Stretch,
    allocate_programme,
    evaluate,
    link,
)
from xcpsi._core.quadratic import roots
from xcpsi._core.truncated_normal import Regions
from xcpsi._core.types import Floats, Ints

_ROUNDING = 2e-14
_NARROWEST = 1e-13
_DEEPEST = 256
_MOST_PIECES = 1_000_000
_LEFT, _APEX, _BOTTOM = range(3)


class Stack(NamedTuple):
    """Evaluated points: the current piece's left end, its apex, then the right ends still due."""

    positions: Floats  # (depth)
    records: Floats  # (depth, 2, 5)
    through: Floats  # (depth, M)
    dropped_at: Ints  # (M): the stack height at which a column was ruled out; 0 if it was not
    active: Ints  # (M)


def find_regions(
    lines: Lines,
    detector: Detector,
    surroundings: Floats,
    penalties: Floats,
    spans: Floats,
    out: Regions,
) -> None:
    """Fill `out` with the part of each span on which the tested pair is selected."""
    n_changes, n_columns, n_components = lines.statistics.shape
    tops = np.zeros((n_changes, n_columns, n_components + 1))
    np.cumsum(-lines.ranking.negated, axis=2, out=tops[:, :, 1:])
    stack = Stack(
        np.empty(_DEEPEST),
        np.empty((_DEEPEST, 2, 5)),
        np.empty((_DEEPEST, n_columns)),
        np.empty(n_columns, np.int64),
        np.empty(n_columns, np.int64),
    )
    _search_lines(
        lines,
        tops,
        detector.statistic.power,
        surroundings,
        penalties,
        int(detector.n_changepoints is not None),
        spans,
        allocate_others(n_columns, n_components, lines.slopes.shape[2] > 1),
        allocate_programme(n_columns, detector.window, surroundings.shape[3]),
        stack,
        out,
    )
    if (out.sizes < 0).any():
        raise FloatingPointError(
            "Rounding error keeps a selection region from being resolved, so no p-value is given. "
            "Check the data for fill values such as 1e36, and that `noise` is in the data's units."
        )


@subroutine
def _margins(
    stack: Stack, top: int, solution: Floats, bounds: tuple[float, float, float], noise: float
) -> tuple[bool, bool]:
    """Whether the solution reaches the bounds at all corners, and clearly exceeds one of them."""
    z0, z1 = stack.positions[_LEFT], stack.positions[top]
    squares, places = (z0 * z0, z0 * z1, z1 * z1), (z0, (z0 + z1) / 2, z1)
    exceeds = False
    for corner in range(3):
        linear, square = solution[C1] * places[corner], solution[C2] * squares[corner]
        margin = solution[C0] + linear + square - bounds[corner]
        tolerance = _ROUNDING * (abs(solution[C0]) + abs(linear) + abs(square)) + noise
        if not margin >= -tolerance:
            return False, False
        exceeds |= margin > tolerance
    return True, exceeds


@subroutine
def _certified_side(stack: Stack, top: int, slack: float, noise: float) -> int:
    """1 if the pair is selected on the whole piece, 0 if nowhere on it, and -1 if unproven."""
    records = stack.records
    for side in range(2):
        bounds = (
            records[_LEFT, 1 - side, VALUE] + slack,
            records[_APEX, 1 - side, VALUE] + slack,
            records[top, 1 - side, VALUE] + slack,
        )
        for point in (_LEFT, _APEX, top):
            if records[point, side, VALUE] > -math.inf:
                reaches, exceeds = _margins(stack, top, records[point, side], bounds, noise)
                # Gaps can make two locations score the same along the whole line.
                if exceeds or (reaches and records[_APEX, side, WINS_TIES] > 0):
                    return side
    return -1


@subroutine
def _winner(record: Floats) -> int:
    return int(record[1, VALUE] >= record[0, VALUE])


@subroutine
def _drop_losers(stack: Stack, top: int, active: Ints, slack: float, noise: float) -> None:
    """Rule out, for this piece, the columns whose every solution loses to a known one."""
    through = stack.through
    for point in (_LEFT, _APEX, top):
        solution = stack.records[point, _winner(stack.records[point])]
        # The allowance keeps the columns that are part of the solution or tie with it.
        allowance = slack + 1e3 * noise + 1e-9 * abs(solution[C0])
        z0, z1 = stack.positions[_LEFT], stack.positions[top]
        allowance += 1e-9 * (abs(solution[C1]) + abs(solution[C2])) * (1 + z0 * z0 + z1 * z1)
        base = solution[C0] - allowance
        left = base + z0 * (solution[C1] + z0 * solution[C2])
        apex = base + (z0 + z1) / 2 * solution[C1] + z0 * z1 * solution[C2]
        right = base + z1 * (solution[C1] + z1 * solution[C2])
        for j in active:
            if through[_LEFT, j] < left and through[_APEX, j] < apex and through[top, j] < right:
                stack.dropped_at[j] = top


@subroutine
def _split_point(stack: Stack, top: int) -> float:
    """Where the two ends' winners cross if they are of different sides, else the middle."""
    z0, z1 = stack.positions[_LEFT], stack.positions[top]
    side = _winner(stack.records[_LEFT])
    if side != _winner(stack.records[top]) and top < _DEEPEST // 2:
        first, second = stack.records[_LEFT, side], stack.records[top, 1 - side]
        for root in roots(first[C0] - second[C0], first[C1] - second[C1], first[C2] - second[C2]):
            clearance = _NARROWEST * (1 + abs(root))
            if z0 + clearance < root < z1 - clearance:
                return root
    return (z0 + z1) / 2


@subroutine
def _advance(stack: Stack, top: int) -> None:
    """Make the right end of the finished piece the left end of the next."""
    stack.positions[_LEFT] = stack.positions[top]
    for side in range(2):
        for field in range(stack.records.shape[2]):
            stack.records[_LEFT, side, field] = stack.records[top, side, field]
    for column in range(len(stack.active)):
        stack.through[_LEFT, column] = stack.through[top, column]
        if stack.dropped_at[column] >= top:
            stack.dropped_at[column] = 0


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
    tops: Floats,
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
    for test in range(len(spans)):
        change, target = tests.changes[test], tests.targets[test]
        line = Line(
            lines.statistics[change],
            lines.slopes[test],
            ranking.weights,
            ranking.kinds[change],
            tests.components[test],
            power,
        )
        stretch = Stretch(surroundings[change], target, penalties[change], step)
        observe_others(line, others, tops[change], ranking.n_candidates[change])
        for side in range(2):
            for row in range(window):
                for k in range(surroundings.shape[3]):
                    programme.tables[side, row, k] = surroundings[change, side, row, k]
        noise = 0.0  # The rounding error of the sums that the scores are made from.
        for column in range(n_columns):
            stack.dropped_at[column] = 0
            largest = tops[change, column, 1]
            noise = _ROUNDING * largest if _ROUNDING * largest > noise else noise

        # Each round evaluates one point: first the span's two ends, then an apex or a split.
        positions[_LEFT], positions[_BOTTOM] = spans[test, 0], spans[test, 1]
        top, due = _BOTTOM, _LEFT
        n_intervals = 0
        for round_ in range(2 * _MOST_PIECES):
            active = stack.active[: _activate(stack, target)]
            link(programme, active, n_columns, window)
            z0, z1 = positions[_LEFT], positions[top]
            za, zb = (positions[due], positions[due]) if due != _APEX else (z0, z1)
            if power == 1:  # The objectives are linear, so the triangle is flat.
                za = zb = (za + zb) / 2
            evaluate(
                line, others, stretch, programme, active, za, zb, records[due], stack.through[due]
            )
            if due != _APEX:
                due = _BOTTOM if round_ == 0 else _APEX
                continue

            slack = concavity(line, active, window, z0, z1) if power == 1 else 0.0
            side = _certified_side(stack, top, slack, noise)
            if side < 0 and z1 - z0 > _NARROWEST * (1 + abs(z0)) and top + 1 < _DEEPEST:
                _drop_losers(stack, top, active, slack, noise)
                positions[top + 1] = _split_point(stack, top)
                due = top = top + 1
                continue
            if (side if side >= 0 else _winner(records[_APEX])) == 1:
                n_intervals = _append(out.edges[test], n_intervals, z0, z1)
            _advance(stack, top)
            top -= 1
            if top < _BOTTOM:
                break
        out.sizes[test] = n_intervals if top < _BOTTOM else -1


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
