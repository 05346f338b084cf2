"""The best solutions with and without the tested pair, at one point of a line."""

import math
from typing import NamedTuple

import numpy as np

from xcpsi._core import simd
from xcpsi._core.jit import inlined, subroutine
from xcpsi._core.quadratic import Quadratic, plus
from xcpsi._core.simd import LANES
from xcpsi._core.types import Floats, Ints
from xcpsi._core.window.minimal.columns import Line, Others, move_others, polynomial, scores
from xcpsi._core.window.selection import TIE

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

    # (2, L + M, padded): the surroundings, then a row for each active column. A row has the best
    # objective for each count in the band, after a vector of -inf that shifted loads run into.
    tables: Floats
    links: Ints  # (2, M): the row that a change at each active column builds on
    scores: Floats  # (M)
    members: Ints  # (M): whether the column's best set has the tested component


def allocate_programme(n_columns: int, window: int, band: int) -> Programme:
    return Programme(
        simd.aligned((2, window + n_columns, simd.padded(band)), -np.inf),
        np.empty((2, n_columns), np.int64),
        np.empty(n_columns),
        np.empty(n_columns, np.int64),
    )


@subroutine
def enter_surroundings(programme: Programme, surroundings: Floats) -> None:
    for side in range(2):
        for row in range(surroundings.shape[1]):
            for k in range(surroundings.shape[2]):
                programme.tables[side, row, LANES + k] = surroundings[side, row, k]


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


@inlined
def _sweep(programme: Programme, stretch: Stretch, n_active: int) -> None:
    _, window, band = stretch.surroundings.shape
    width = programme.tables.shape[2]
    forward, backward, links = programme.tables[0], programme.tables[1], programme.links
    for k in range(LANES, LANES + band, LANES):
        # The two directions share a loop, so that neither waits for its last maximum.
        row, shifted = (window - 1) * width + k, k - stretch.step
        ahead, back = simd.load(forward, row), simd.load(backward, row)
        for a in range(n_active):
            row += width
            gain = simd.broadcast(programme.scores[a] - stretch.penalty)
            ahead = simd.larger(
                ahead, simd.add(simd.load(forward, links[0, a] * width + shifted), gain)
            )
            simd.store(forward, row, ahead)
            gain = simd.broadcast(programme.scores[n_active - 1 - a] - stretch.penalty)
            back = simd.larger(
                back, simd.add(simd.load(backward, links[1, a] * width + shifted), gain)
            )
            simd.store(backward, row, back)


@inlined
def _join(programme: Programme, left_row: int, right_row: int, total: int) -> float:
    """The best sum of two rows' entries whose places in the band add up to `total`."""
    left, right = programme.tables[0, left_row], programme.tables[1, right_row]
    best = simd.broadcast(-math.inf)
    for k in range(0, total + 1, LANES):
        opposite = simd.reverse(simd.load(right, total - k + 1))
        best = simd.larger(best, simd.add(simd.load(left, LANES + k), opposite))
    return simd.largest(best)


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
    _, window, band = stretch.surroundings.shape
    n_active = len(active)
    if line.slopes.shape[1] > 1:
        move_others(line, others, active, z0, z1)
    target, target_scores = 0, (0.0, 0.0)
    for a in range(n_active):
        lacking, having = scores(line, others, active[a], active[a] == stretch.target, z0, z1)
        programme.members[a] = having > lacking
        programme.scores[a] = having if having > lacking else lacking
        if active[a] == stretch.target:
            target, target_scores = a, (lacking, having)
    _sweep(programme, stretch, n_active)

    # A solution without the pair has no change within a window of the target (anchor -1), or it
    # has one, its anchor, that is not the target with the tested component.
    left_rows, right_rows = programme.links[0], programme.links[1]
    rival = _join(programme, left_rows[target], right_rows[n_active - 1 - target], band - 1)
    rival_anchor = -1
    for a in range(n_active):
        rest = _join(programme, left_rows[a], right_rows[n_active - 1 - a], band - 1 - stretch.step)
        rest -= stretch.penalty
        through[active[a]] = value = rest + programme.scores[a]
        if a == target:
            record[1, VALUE], value = rest + target_scores[1], rest + target_scores[0]
        if value > rival and abs(active[a] - stretch.target) < window:
            rival, rival_anchor = value, a
    record[0, VALUE] = rival

    # Of equal solutions the detector takes the one whose changes all come earliest. So the pair
    # loses a tie if its change can move to an earlier column at no cost.
    displaced = _join(programme, window - 1 + target, right_rows[n_active - 1 - target], band - 1)
    is_free = abs(displaced - record[1, VALUE]) <= TIE * (abs(target_scores[1]) + abs(rival))
    record[0, WINS_TIES], record[1, WINS_TIES] = is_free, not is_free

    for has_pair in range(2):
        anchor = target if has_pair else rival_anchor
        terms = (-math.inf, 0.0, 0.0)
        if record[has_pair, VALUE] > -math.inf:
            programme.members[target], programme.scores[target] = has_pair, target_scores[has_pair]
            around = anchor if anchor >= 0 else target
            terms = _trace(line, others, stretch, programme, active, around, anchor >= 0, z0, z1)
        record[has_pair, C0], record[has_pair, C1], record[has_pair, C2] = terms


@inlined
def _trace(
    line: Line,
    others: Others,
    stretch: Stretch,
    programme: Programme,
    active: Ints,
    anchor: int,
    anchor_taken: bool,
    z0: float,
    z1: float,
) -> Quadratic:
    """The polynomial of the best solution that leads from the anchor to both ends."""
    _, window, band = stretch.surroundings.shape
    last, total = len(active) - 1, band - 1 - stretch.step * anchor_taken
    left = programme.tables[0, programme.links[0, anchor], LANES:]
    right = programme.tables[1, programme.links[1, last - anchor], LANES:]
    n_left = 0
    for k in range(total + 1):
        if left[k] + right[total - k] > left[n_left] + right[total - n_left]:
            n_left = k

    terms = (0.0, 0.0, 0.0)
    for side in range(2):
        table, links = programme.tables[side], programme.links[side]
        k = LANES + (total - n_left if side else n_left)
        a, taken = anchor, anchor_taken and side == 0
        while True:
            if taken:
                member, best = programme.members[a], programme.scores[a]
                change = polynomial(line, others, active[a], member, best, z0, z1)
                terms = plus((terms[0] - stretch.penalty, terms[1], terms[2]), 1.0, change)
            row = links[last - a if side else a]
            while row >= window and table[row, k] == table[row - 1, k]:
                row -= 1
            if row < window:
                terms = (terms[0] + table[row, k], terms[1], terms[2])
                break
            a, taken, k = last - (row - window) if side else row - window, True, k - stretch.step
    return terms
