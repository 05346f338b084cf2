"""Proofs, from three evaluated points, of who wins on a whole piece of a line.

Each side's best objective is convex in ``(z², z)``, and a single solution's is linear. The arc
over a piece is the Bezier curve of a triangle, so on it a best objective is at most the Bezier
curve of its values at the corners. A solution's own curve is its exact value. One curve lies above
another wherever its control values do, and that is checked on each quarter of the piece.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpsi._core.jit import inlined, subroutine
from xcpsi._core.minimal.optima import C0, C1, C2, VALUE, WINS_TIES
from xcpsi._core.types import Floats, Ints

ROUNDING = 2e-14
LEFT, APEX, BOTTOM = range(3)
_N_PARTS = 4


def _subdivision() -> Floats:
    """(parts, 3, 3): each part's control values as weights of the whole piece's."""
    ends = np.linspace(0, 1, _N_PARTS + 1)
    s, t = (
        np.stack(pair, axis=1)
        for pair in ((ends[:-1], ends[:-1], ends[1:]), (ends[:-1], ends[1:], ends[1:]))
    )
    return np.stack([(1 - s) * (1 - t), s + t - 2 * s * t, s * t], axis=2)


_WEIGHTS = _subdivision()


class Stack(NamedTuple):
    """Evaluated points: the current piece's left end, its apex, then the right ends still due."""

    positions: Floats  # (depth)
    records: Floats  # (depth, 2, 5)
    through: Floats  # (depth, M)
    # (2, parts, 3, 2): for each side and part, the control values of the best known solution
    # there, and their rounding errors
    floors: Floats
    dropped_at: Ints  # (M): the stack height at which a column was ruled out; 0 if it was not
    active: Ints  # (M)


def allocate_stack(depth: int, n_columns: int) -> Stack:
    return Stack(
        np.empty(depth),
        np.empty((depth, 2, 5)),
        np.empty((depth, n_columns)),
        np.empty((2, _N_PARTS, 3, 2)),
        np.empty(n_columns, np.int64),
        np.empty(n_columns, np.int64),
    )


@subroutine
def find_floors(stack: Stack, top: int, noise: float) -> None:
    """Choose, for each side and part, among the solutions that the three points gave."""
    z0, width = stack.positions[LEFT], (stack.positions[top] - stack.positions[LEFT]) / _N_PARTS
    for part in range(_N_PARTS):
        start, end = z0 + part * width, z0 + (part + 1) * width
        middle = (start + end) / 2
        for side in range(2):
            chosen, best = top, -math.inf
            for point in (LEFT, APEX, top):
                known = stack.records[point, side]
                value = known[C0] + middle * (known[C1] + middle * known[C2])
                if value > best:
                    chosen, best = point, value
            known = stack.records[chosen, side]
            for control in range(3):
                s, t = (start if control < 2 else end), (start if control < 1 else end)
                linear, square = known[C1] * (s + t) / 2, known[C2] * s * t
                size = abs(known[C0]) + abs(linear) + abs(square) if best > -math.inf else 0.0
                stack.floors[side, part, control, 0] = known[C0] + linear + square
                stack.floors[side, part, control, 1] = ROUNDING * size + noise


@inlined
def _ceiling(part: int, control: int, left: float, apex: float, right: float) -> float:
    if left == -math.inf:  # No such solution exists, at any point.
        return left
    weights = _WEIGHTS[part, control]
    return weights[0] * left + weights[1] * apex + weights[2] * right


@subroutine
def certified_side(stack: Stack, top: int, slack: float) -> int:
    """1 if the pair is selected on the whole piece, 0 if nowhere on it, and -1 if unproven."""
    for side in range(2):
        values = stack.records[:, 1 - side, VALUE]
        # A side whose last solution has been ruled out since an end was evaluated cannot win.
        left = -math.inf if math.isinf(values[APEX]) else values[LEFT]
        proven = True
        for part in range(_N_PARTS):
            # Gaps can make two locations score the same along the whole line.
            decided = stack.records[APEX, side, WINS_TIES] > 0
            for control in range(3):
                ceiling = _ceiling(part, control, left, values[APEX], values[top]) + slack
                floor, error = (
                    stack.floors[side, part, control, 0],
                    stack.floors[side, part, control, 1],
                )
                proven &= floor - ceiling >= -error
                decided |= floor - ceiling > error
            proven &= decided
        if proven:
            return side
    return -1


@subroutine
def drop_losers(stack: Stack, top: int, active: Ints, slack: float) -> None:
    """Rule out, for this piece, the columns whose every solution loses to a known one."""
    bars = stack.floors[0]  # The floors have served their purpose, so they are overwritten.
    for part in range(_N_PARTS):
        lead = 0.0
        for control in range(3):
            lead += stack.floors[1, part, control, 0] - stack.floors[0, part, control, 0]
        floors = stack.floors[int(lead > 0), part]
        for control in range(3):
            # The wide allowance keeps the columns that are part of the solution or tie with it.
            bars[part, control, 0] = floors[control, 0] - 1e4 * floors[control, 1] - slack
    for column in active:
        left, apex = stack.through[LEFT, column], stack.through[APEX, column]
        right, loses = stack.through[top, column], True
        for part in range(_N_PARTS):
            for control in range(3):
                loses &= _ceiling(part, control, left, apex, right) < bars[part, control, 0]
        stack.dropped_at[column] = top if loses or apex == -math.inf else 0
