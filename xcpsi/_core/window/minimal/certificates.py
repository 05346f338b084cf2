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
from xcpsi._core.window.minimal.optima import (
    C0,
    C1,
    C2,
    RECORD_SHAPE,
    VALUE,
    WINS_TIES,
    WITH,
    WITHOUT,
)

ROUNDING = 2e-14  # of an objective, relative to its terms: about a hundred operations' worth
LEFT, APEX, BOTTOM = range(3)  # places in the stack
UNPROVEN = -1  # in place of a side
IN_THE_RUNNING = 0  # in place of a height of the stack, which is never below BOTTOM
_N_PARTS = 4
_DEGREE = 2  # of the curves, which thus have three control values
# A column is dropped only if it loses by this many rounding errors. So wide an allowance keeps the
# columns that are part of the best solution or tie with it, and costs little speed.
_CLEAR_LOSS = 1e4


def _subdivision() -> Floats:
    """(3, controls): the parts' control values as weights of the three corners' values.

    Each part has a vector's half to itself, and repeats its last control value to fill it.
    """
    # A quadratic's control values on [a, b] are its blossom at (a, a), (a, b) and (b, b).
    ends, parts = np.linspace(0, 1, _N_PARTS + 1), np.arange(_N_PARTS)[:, None]
    s, t = (ends[parts + is_end].ravel() for is_end in ([0, 0, 1, 1], [0, 1, 1, 1]))
    return np.stack([(1 - s) * (1 - t), s + t - 2 * s * t, s * t])


_WEIGHTS = _subdivision()
_N_CONTROLS = _WEIGHTS.shape[1]
_PER_PART = _N_CONTROLS // _N_PARTS


class Stack(NamedTuple):
    """Evaluated points: the current piece's left end, its apex, then the right ends still due."""

    positions: Floats  # (depth)
    records: Floats  # (depth, 2, 5): see `RECORD_SHAPE`
    through: Floats  # (depth, M): the best objective that has a change at each column
    dropped_at: Ints  # (M): the height of the stack at which a column was ruled out
    active: Ints  # (M): room for the list of the columns in the running


class Floors(NamedTuple):
    """For each side, its best known solution on each part of the current piece."""

    controls: Floats  # (2, controls)
    errors: Floats  # (2, parts): the solutions' rounding errors
    wins_ties: Floats  # (2, parts): whether the side has the part if its floor only ties
    bars: Floats  # (controls): minus what a column must reach to stay in the running


def allocate_stack(depth: int, n_columns: int) -> Stack:
    return Stack(
        np.empty(depth),
        np.empty((depth, *RECORD_SHAPE)),
        np.empty((depth, n_columns)),
        np.empty(n_columns, np.int64),
        np.empty(n_columns, np.int64),
    )


def allocate_floors() -> Floors:
    by_part = np.empty((2, _N_PARTS))
    return Floors(np.empty((2, _N_CONTROLS)), by_part, by_part.copy(), np.empty(_N_CONTROLS))


@inlined
def _value(solution: Floats, s: float, t: float) -> float:
    """The blossom of a solution's polynomial: its value at z for s = t = z."""
    return solution[C0] + solution[C1] * (s + t) / 2 + solution[C2] * s * t


@subroutine
def find_floors(floors: Floors, stack: Stack, top: int, noise: float) -> None:
    """Choose, for each side and part, among the solutions that the three points gave.

    `noise` is the rounding error that every objective of the line has.
    """
    z0, width = stack.positions[LEFT], (stack.positions[top] - stack.positions[LEFT]) / _N_PARTS
    for part in range(_N_PARTS):
        start, end = z0 + part * width, z0 + (part + 1) * width
        middle, far = (start + end) / 2, abs(start) if abs(start) > abs(end) else abs(end)
        for side in range(2):
            chosen, best = top, -math.inf
            for point in (LEFT, APEX, top):
                value = _value(stack.records[point, side], middle, middle)
                chosen, best = (point, value) if value > best else (chosen, best)
            known, controls = stack.records[chosen, side], floors.controls[side, part * _PER_PART :]
            controls[0], controls[1] = _value(known, start, start), _value(known, start, end)
            controls[2] = controls[3] = _value(known, end, end)
            size = abs(known[C0]) + far * (abs(known[C1]) + far * abs(known[C2]))
            floors.errors[side, part] = ROUNDING * size + noise if best > -math.inf else 0.0
            # A tie turns on the solution that has the pair: the chosen one, or for a rival that
            # matches the ceiling, the one that is best at all three points.
            decisive = chosen if side == WITH else APEX
            floors.wins_ties[side, part] = stack.records[decisive, side, WINS_TIES]


@subroutine
def certified_side(floors: Floors, stack: Stack, top: int, slack: float) -> int:
    """The side that wins on the whole piece, or UNPROVEN.

    It is the one whose floor reaches the other's ceiling, once that is raised by the `slack`.
    """
    level = True  # whether each side is within rounding error of the other throughout
    for side in range(2):
        values = stack.records[:, 1 - side, VALUE]
        left, apex, right = values[LEFT], values[APEX], values[top]
        if apex == -math.inf:  # The other side has no solution that is still in the running.
            return side
        reaches = prevails = True
        for part in range(_N_PARTS):
            # Gaps can make two locations score the same along the whole line.
            ahead, error = floors.wins_ties[side, part] > 0, floors.errors[side, part]
            # Each side's error enters twice, through its floor and through its ceiling.
            leeway = 2 * (floors.errors[WITHOUT, part] + floors.errors[WITH, part])
            for i in range(part * _PER_PART, part * _PER_PART + _DEGREE + 1):
                ceiling = _WEIGHTS[0, i] * left + _WEIGHTS[1, i] * apex + _WEIGHTS[2, i] * right
                margin = floors.controls[side, i] - ceiling - slack
                reaches &= margin >= -error
                ahead |= margin > error
                level &= margin >= -leeway
            prevails &= ahead
        if reaches and prevails:
            return side
    if not level:
        return UNPROVEN
    return WITH if stack.records[APEX, WITH, WINS_TIES] else WITHOUT


@subroutine
def drop_losers(floors: Floors, stack: Stack, top: int, active: Ints, slack: float) -> None:
    """Rule out, for this piece, the columns whose every solution loses to a known one."""
    for part in range(_N_PARTS):
        first, lead = part * _PER_PART, 0.0
        for i in range(first, first + _DEGREE + 1):
            lead += floors.controls[WITH, i] - floors.controls[WITHOUT, i]
        side = WITH if lead > 0 else WITHOUT
        for i in range(first, first + _PER_PART):
            floors.bars[i] = (
                _CLEAR_LOSS * floors.errors[side, part] + slack - floors.controls[side, i]
            )
    for column in active:
        # A column without any solution gives NaN or -inf throughout, and is dropped.
        lead_at_best = simd.broadcast(-math.inf)
        for i in range(0, _N_CONTROLS, simd.LANES):
            leads = simd.load(floors.bars, i)
            for corner, point in enumerate((LEFT, APEX, top)):
                value = simd.broadcast(stack.through[point, column])
                leads = simd.add(leads, simd.multiply(simd.load(_WEIGHTS[corner], i), value))
            lead_at_best = simd.larger(lead_at_best, leads)
        stack.dropped_at[column] = top if simd.largest(lead_at_best) < 0 else IN_THE_RUNNING
