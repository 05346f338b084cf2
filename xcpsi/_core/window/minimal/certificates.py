"""Proofs, from three evaluated points, of who wins on a whole piece of a line.

Each side's best objective is convex in ``(z², z)``, and a single solution's is linear. The arc
over a piece is the Bezier curve of a triangle, so on it a best objective is at most the Bezier
curve of its values at the corners. A solution's own curve is its exact value. One curve lies above
another wherever its control values do, and that is checked on each quarter of the piece.
"""

import math
from typing import NamedTuple

import numpy as np

from xcpsi._core import simd
from xcpsi._core.jit import inlined, subroutine
from xcpsi._core.types import Floats, Ints
from xcpsi._core.window.minimal.optima import C0, C1, C2, VALUE, WINS_TIES

ROUNDING = 2e-14
LEFT, APEX, BOTTOM = range(3)
_N_PARTS = 4


def _subdivision() -> Floats:
    """(3, controls): the parts' control values as weights of the three corners' values.

    Each part has a vector's half to itself, and repeats its last control value to fill it.
    """
    ends = np.linspace(0, 1, _N_PARTS + 1)
    s, t = (
        ends[np.arange(_N_PARTS)[:, None] + row].ravel() for row in ([0, 0, 1, 1], [0, 1, 1, 1])
    )
    return np.stack([(1 - s) * (1 - t), s + t - 2 * s * t, s * t])


_WEIGHTS = _subdivision()
_N_CONTROLS = _WEIGHTS.shape[1]
_PER_PART = _N_CONTROLS // _N_PARTS


class Stack(NamedTuple):
    """Evaluated points: the current piece's left end, its apex, then the right ends still due."""

    positions: Floats  # (depth)
    records: Floats  # (depth, 2, 5)
    through: Floats  # (depth, M)
    floors: Floats  # (2, controls): for each side, of the best known solution on each part
    errors: Floats  # (2, parts): their rounding errors
    wins_ties: Floats  # (2, parts): whether the side has the part if its floor only ties
    bars: Floats  # (controls): minus what a column must reach to stay in the running
    dropped_at: Ints  # (M): the stack height at which a column was ruled out; 0 if it was not
    active: Ints  # (M)


def allocate_stack(depth: int, n_columns: int) -> Stack:
    return Stack(
        np.empty(depth),
        np.empty((depth, 2, 5)),
        np.empty((depth, n_columns)),
        np.empty((2, _N_CONTROLS)),
        np.empty((2, _N_PARTS)),
        np.empty((2, _N_PARTS)),
        np.empty(_N_CONTROLS),
        np.empty(n_columns, np.int64),
        np.empty(n_columns, np.int64),
    )


@inlined
def _value(solution: Floats, s: float, t: float) -> float:
    return solution[C0] + solution[C1] * (s + t) / 2 + solution[C2] * s * t


@subroutine
def find_floors(stack: Stack, top: int, noise: float) -> None:
    """Choose, for each side and part, among the solutions that the three points gave."""
    z0, width = stack.positions[LEFT], (stack.positions[top] - stack.positions[LEFT]) / _N_PARTS
    for part in range(_N_PARTS):
        start, end = z0 + part * width, z0 + (part + 1) * width
        middle, far = (start + end) / 2, abs(start) if abs(start) > abs(end) else abs(end)
        for side in range(2):
            chosen, best = top, -math.inf
            for point in (LEFT, APEX, top):
                value = _value(stack.records[point, side], middle, middle)
                chosen, best = (point, value) if value > best else (chosen, best)
            known, floors = stack.records[chosen, side], stack.floors[side, part * _PER_PART :]
            floors[0], floors[1] = _value(known, start, start), _value(known, start, end)
            floors[2] = floors[3] = _value(known, end, end)
            size = abs(known[C0]) + far * (abs(known[C1]) + far * abs(known[C2]))
            stack.errors[side, part] = ROUNDING * size + noise if best > -math.inf else 0.0
            # A tie turns on the solution that has the pair: the chosen one, or for a rival that
            # matches the ceiling, the one that is best at all three points.
            stack.wins_ties[side, part] = stack.records[chosen if side else APEX, side, WINS_TIES]


@subroutine
def certified_side(stack: Stack, top: int, slack: float) -> int:
    """1 if the pair is selected on the whole piece, 0 if nowhere on it, and -1 if unproven."""
    level = True  # whether each side is within rounding error of the other throughout
    for side in range(2):
        values = stack.records[:, 1 - side, VALUE]
        left, apex, right = values[LEFT], values[APEX], values[top]
        if apex == -math.inf:  # The other side has no solution that is still in the running.
            return side
        reaches = prevails = True
        for part in range(_N_PARTS):
            # Gaps can make two locations score the same along the whole line.
            ahead, error = stack.wins_ties[side, part] > 0, stack.errors[side, part]
            leeway = 2 * (stack.errors[0, part] + stack.errors[1, part])
            for i in range(part * _PER_PART, part * _PER_PART + 3):
                ceiling = _WEIGHTS[0, i] * left + _WEIGHTS[1, i] * apex + _WEIGHTS[2, i] * right
                margin = stack.floors[side, i] - ceiling - slack
                reaches &= margin >= -error
                ahead |= margin > error
                level &= margin >= -leeway
            prevails &= ahead
        if reaches and prevails:
            return side
    return int(stack.records[APEX, 1, WINS_TIES]) if level else -1


@subroutine
def drop_losers(stack: Stack, top: int, active: Ints, slack: float) -> None:
    """Rule out, for this piece, the columns whose every solution loses to a known one."""
    for part in range(_N_PARTS):
        first, lead = part * _PER_PART, 0.0
        for i in range(first, first + 3):
            lead += stack.floors[1, i] - stack.floors[0, i]
        side = int(lead > 0)
        for i in range(first, first + _PER_PART):
            # The wide allowance keeps the columns that are part of the solution or tie with it.
            stack.bars[i] = 1e4 * stack.errors[side, part] + slack - stack.floors[side, i]
    for column in active:
        # A column without any solution gives NaN or -inf throughout, and is dropped.
        lead_at_best = simd.broadcast(-math.inf)
        for i in range(0, _N_CONTROLS, simd.LANES):
            leads = simd.load(stack.bars, i)
            for corner, point in enumerate((LEFT, APEX, top)):
                value = simd.broadcast(stack.through[point, column])
                leads = simd.add(leads, simd.multiply(simd.load(_WEIGHTS[corner], i), value))
            lead_at_best = simd.larger(lead_at_best, leads)
        stack.dropped_at[column] = top if simd.largest(lead_at_best) < 0 else 0
