"""The best solutions with and without the tested pair, at one point of a line."""

import math
from typing import NamedTuple

import numpy as np

from xcpsi._core.jit import subroutine
from xcpsi._core.minimal.columns import Line, Others, move_others, polynomial, score
from xcpsi._core.quadratic import Quadratic, plus
from xcpsi._core.selection import TIE, sweep
from xcpsi._core.types import Floats, Ints

# A record of a point holds, for the solutions without the pair (row 0) and with it (row 1), the
# best objective and the three coefficients of the polynomial of the solution that attains it.
VALUE, C0, C1, C2, WINS_TIES = range(5)


class Stretch(NamedTuple):
    """The selection problem around one change."""

    surroundings: Floats  # (2, L, band)
    target: int
    penalty: float
    step: int  # 1 if changes are counted, 0 with a penalty


class Programme(NamedTuple):
    """The dynamic programme over the active columns, from the left (0) and from the right (1)."""

    tables: Floats  # (2, L + M, band): the surroundings, then a row for each active column
    links: Ints  # (2, M)
    gains: Floats  # (2, M)
    members: Ints  # (M): whether the column's best set has the tested component


def allocate_programme(n_columns: int, window: int, band: int) -> Programme:
    return Programme(
        np.empty((2, window + n_columns, band)),
        np.empty((2, n_columns), np.int64),
        np.empty((2, n_columns)),
        np.empty(n_columns, np.int64),
    )


@subroutine
def link(programme: Programme, active: Ints, n_columns: int, window: int) -> None:
    """Find, in each direction, the last row that lies a window behind each active column."""
    last = len(active) - 1
    for side in range(2):
        n_behind = 0
        for a in range(last + 1):
            column = active[last - a if side else a]
            while abs(column - active[last - n_behind if side else n_behind]) >= window:
                n_behind += 1
            depth = n_columns - 1 - column if side else column
            programme.links[side, a] = depth if depth < window else window - 1 + n_behind


@subroutine
def _join(left: Floats, right: Floats, step: int) -> tuple[float, int]:
    """The best sum of two rows whose counts leave `step` changes to place, and the left count."""
    best, best_k = -math.inf, 0
    last = len(left) - 1 - step
    for k in range(last + 1):
        if left[k] + right[last - k] > best:
            best, best_k = left[k] + right[last - k], k
    return best, best_k


@subroutine
def evaluate(
    line: Line,
    others: Others,
    stretch: Stretch,
    programme: Programme,
    active: Ints,
    z0: float,
    z1: float,
    record: Floats,
    through: Floats,
) -> None:
    """Fill the point's record, and for each active column the best objective that uses it."""
    tables, links, gains, members = programme
    window, step, last = stretch.surroundings.shape[1], stretch.step, len(active) - 1
    if line.slopes.shape[1] > 1:
        move_others(line, others, active, z0, z1)
    target, target_gains = 0, (0.0, 0.0)
    for a in range(last + 1):
        lacking = having = 0.0
        for member in range(2):
            lacking, having = having, score(line, others, active[a], member, z0, z1)
        members[a] = having > lacking
        gains[0, a] = gains[1, last - a] = (having if members[a] else lacking) - stretch.penalty
        if active[a] == stretch.target:
            target, target_gains = a, (lacking - stretch.penalty, having - stretch.penalty)
    for side in range(2):
        sweep(tables[side], window, links[side], gains[side], last + 1, step)

    # A solution without the pair has no change within a window of the target (anchor -1), or it
    # has one, its anchor, that is not the target with the tested component.
    rival, rival_k = _join(
        tables[0, links[0, target]], tables[1, links[1, last - target]], 0 * step
    )
    rival_anchor, own_k = -1, 0
    for a in range(last + 1):
        rest, k = _join(tables[0, links[0, a]], tables[1, links[1, last - a]], step)
        through[active[a]] = value = rest + gains[0, a]
        if a == target:
            record[1, VALUE], own_k = rest + target_gains[1], k
            value = rest + target_gains[0]
        if abs(active[a] - stretch.target) < window and value > rival:
            # As in the detector, the earlier of two tied anchors stays.
            if rival_anchor < 0 or value - rival > TIE * abs(gains[0, a]):
                rival_anchor, rival_k = a, k
            rival = value
    record[0, VALUE] = rival
    record[0, WINS_TIES] = rival_anchor < target
    record[1, WINS_TIES] = rival_anchor >= target

    for has_pair in range(2):
        anchor, k = (target, own_k) if has_pair else (rival_anchor, rival_k)
        terms = (-math.inf, 0.0, 0.0)
        if record[has_pair, VALUE] > -math.inf:
            members[target] = has_pair
            around = anchor if anchor >= 0 else target
            terms = _trace(line, others, stretch, programme, active, around, anchor >= 0, k, z0, z1)
        record[has_pair, C0], record[has_pair, C1], record[has_pair, C2] = terms


@subroutine
def _trace(
    line: Line,
    others: Others,
    stretch: Stretch,
    programme: Programme,
    active: Ints,
    anchor: int,
    anchor_taken: bool,
    n_left: int,
    z0: float,
    z1: float,
) -> Quadratic:
    """The polynomial of the best solution that leads from the anchor to both ends."""
    window, step, last = stretch.surroundings.shape[1], stretch.step, len(active) - 1
    terms = (0.0, 0.0, 0.0)
    for side in range(2):
        table, links = programme.tables[side], programme.links[side]
        k = table.shape[1] - 1 - step * anchor_taken - n_left if side else n_left
        a, taken = anchor, anchor_taken and side == 0
        while True:
            if taken:
                change = polynomial(line, others, active[a], programme.members[a], z0, z1)
                terms = plus((terms[0] - stretch.penalty, terms[1], terms[2]), 1.0, change)
            row = links[last - a if side else a]
            while row >= window and table[row, k] == table[row - 1, k]:
                row -= 1
            if row < window:
                terms = (terms[0] + table[row, k], terms[1], terms[2])
                break
            a, taken, k = last - (row - window) if side else row - window, True, k - step
    return terms
