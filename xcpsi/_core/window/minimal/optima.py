"""The best solutions with and without the tested pair, at one point of a line."""

import math
from typing import NamedTuple

import numpy as np

from xcpsi._core import simd
from xcpsi._core.jit import inlined, subroutine
from xcpsi._core.quadratic import Quadratic, plus
from xcpsi._core.simd import LANES
from xcpsi._core.types import Floats, Ints
from xcpsi._core.window.minimal.column_scores import Line, Others, move_others, polynomial, scores
from xcpsi._core.window.selection import TIE

# The record of a point has a row for each side: the solutions without the tested pair, and with it.
WITHOUT, WITH = range(2)
# A row holds the side's best objective, the polynomial in z of the solution that attains it, and 1
# if the detector would take this side's solution in a tie, else 0.
VALUE, C0, C1, C2, WINS_TIES = range(5)
RECORD_SHAPE = (WITH + 1, WINS_TIES + 1)
_NO_ANCHOR = -1


class Stretch(NamedTuple):
    """The selection problem around one change."""

    surroundings: Floats  # (2, L, band)
    target: int  # the change's column
    penalty: float
    step: int  # how far a change moves a solution along the band: 1, or 0 with a penalty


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
    for end in range(2):
        for row in range(surroundings.shape[1]):
            for k in range(surroundings.shape[2]):
                programme.tables[end, row, LANES + k] = surroundings[end, row, k]


@subroutine
def link(programme: Programme, active: Ints, n_columns: int, window: int) -> None:
    """Find, in each direction, the last row that lies a window behind each active column."""
    last = len(active) - 1
    for backward in range(2):
        n_behind = 0
        for a in range(last + 1):
            column = active[last - a if backward else a]
            while abs(column - active[last - n_behind if backward else n_behind]) >= window:
                n_behind += 1
            # Within a window of the stretch's end, that row is one of the surroundings.
            depth = n_columns - 1 - column if backward else column
            programme.links[backward, a] = depth if depth < window else window - 1 + n_behind


@inlined
def _sweep(programme: Programme, stretch: Stretch, n_active: int) -> None:
    """Fill both tables: a row is the better of the one before, and of a change at its column."""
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
        # The vector that ends at the place total - k, which lies LANES further on in its row.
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

    # A solution without the pair has no change within a window of the target, or it has one,
    # its anchor, that is not the target with the tested component.
    left_rows, right_rows = programme.links[0], programme.links[1]
    rival = _join(programme, left_rows[target], right_rows[n_active - 1 - target], band - 1)
    rival_anchor = _NO_ANCHOR
    for a in range(n_active):
        rest = _join(programme, left_rows[a], right_rows[n_active - 1 - a], band - 1 - stretch.step)
        rest -= stretch.penalty
        through[active[a]] = value = rest + programme.scores[a]
        if a == target:
            record[WITH, VALUE], value = rest + target_scores[WITH], rest + target_scores[WITHOUT]
        if value > rival and abs(active[a] - stretch.target) < window:
            rival, rival_anchor = value, a
    record[WITHOUT, VALUE] = rival

    # Of equal solutions the detector takes the one whose changes all come earliest. So the pair
    # loses a tie if its change can move to an earlier column at no cost.
    displaced = _join(programme, window - 1 + target, right_rows[n_active - 1 - target], band - 1)
    is_free = abs(displaced - record[WITH, VALUE]) <= TIE * (abs(target_scores[WITH]) + abs(rival))
    record[WITHOUT, WINS_TIES], record[WITH, WINS_TIES] = is_free, not is_free

    for side in range(WITH + 1):
        anchor = target if side == WITH else rival_anchor
        terms = (-math.inf, 0.0, 0.0)
        if record[side, VALUE] > -math.inf:
            # At the target, the side and not the higher score decides the set.
            programme.members[target], programme.scores[target] = side == WITH, target_scores[side]
            is_taken = anchor != _NO_ANCHOR
            around = anchor if is_taken else target
            terms = _trace(line, others, stretch, programme, active, around, is_taken, z0, z1)
        record[side, C0], record[side, C1], record[side, C2] = terms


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
    for backward in range(2):
        table, links = programme.tables[backward], programme.links[backward]
        k = LANES + (total - n_left if backward else n_left)
        a, taken = anchor, anchor_taken and not backward  # The anchor counts only once.
        while True:
            if taken:
                member, best = programme.members[a], programme.scores[a]
                change = polynomial(line, others, active[a], member, best, z0, z1)
                terms = plus((terms[0] - stretch.penalty, terms[1], terms[2]), 1.0, change)
            row = links[last - a if backward else a]
            while row >= window and table[row, k] == table[row - 1, k]:
                row -= 1
            if row < window:  # The surroundings, which the line does not move.
                terms = (terms[0] + table[row, k], terms[1], terms[2])
                break
            a = last - (row - window) if backward else row - window
            taken, k = True, k - stretch.step
    return terms
