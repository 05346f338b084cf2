"""The exact search of a line for the effects at which the detector makes the same test.

A segmentation's objective is linear in ``(z², z)``, so the best objective of any family of them is
convex in that plane. The arc over a piece of the line is the Bezier curve of a triangle, and on it
that best objective is at most the Bezier curve of its values at the three corners. The search walks
along the line with the solutions that it has met so far. They propose a piece and its winning side.
The other side is then solved at the corners, which yields either a better solution, or a ceiling
that the winners clear, or else the piece is halved.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from xcpsi._core.intervals import UNRESOLVED, Regions, append_interval, regions_from
from xcpsi._core.jit import inlined, kernel, subroutine
from xcpsi._core.quadratic import roots
from xcpsi._core.segments.line import Line, Tests, allocate_line, build_line
from xcpsi._core.segments.optimum import (
    Event,
    Solution,
    Workspace,
    allocate_workspace,
    best_solution,
)
from xcpsi._core.types import Bools, Floats, Ints

# Objectives closer than this, relative to their terms, are tied. The one met first then wins.
_ROUNDING = 1e-13
_SLACK = 8  # times that, by which a winner may miss the ceiling: it covers both sides' ties
# Where the selected solution changes, its nearest rivals change alike. A piece across a larger bend
# than this would seldom clear their ceiling, so it is not tried.
_LARGEST_BEND = 1.0
_NARROWEST = 1e-12  # a piece, relative to its distance from the observation
_MEMORY = 512  # far more than one piece needs
_MOST_ROUNDS = 100_000  # Real lines take tens.


_MET, _SOLVED = range(2)


class Known(NamedTuple):
    """What has been learnt of one line. Each array has `_MEMORY` entries, the latest ones."""

    terms: Floats  # of the solutions that were met
    makes_test: Bools
    solved_at: Floats  # the ends of pieces
    solved_for: Bools  # whether the piece was thought to be selected
    counts: Ints  # of the solutions, and of the ends


def _allocate_known() -> Known:
    makes_test, solved_for = np.empty((2, _MEMORY), bool)
    counts = np.zeros(2, np.int64)
    return Known(np.empty((_MEMORY, 3)), makes_test, np.empty(_MEMORY), solved_for, counts)


def regions_within(tests: Tests, which: Ints, spans: Floats) -> Floats:
    """(len(which), pieces, 2): these tests' regions within their spans, padded with zeros."""
    n_knots = tests.series.points.shape[1]
    room = allocate_line(n_knots), allocate_workspace(n_knots), _allocate_known()
    return regions_from(partial(_search_lines, tests, np.array(which), spans, *room), len(which))


@kernel
def _search_lines(
    tests: Tests,
    which: Ints,
    spans: Floats,
    room: Line,
    work: Workspace,
    known: Known,
    out: Regions,
) -> None:
    edges, sizes = out
    for index in range(len(which)):
        test, sides = which[index], tests.sides
        line = build_line(tests, test, room)
        reach, longest = sides.reach[test], sides.longest[test]
        event = _event(line.knots.positions, tests.knots[test], reach, longest, tests.min_size)
        sizes[index] = _walk(line, event, work, tests.min_size, known, spans[index], edges[index])


@subroutine
def _event(positions: Ints, knot: int, reach: Ints, longest: Ints, min_size: int) -> Event:
    change = previous_start = previous_stop = next_start = next_stop = 0
    for position in positions:
        change += position < knot
        previous_start += position < knot - longest[0]
        previous_stop += position <= knot - max(reach[0], min_size)
        next_start += position < knot + max(reach[1], min_size)
        next_stop += position <= knot + longest[1]
    return Event(change, previous_start, previous_stop, next_start, next_stop)


@subroutine
def _walk(
    line: Line,
    event: Event,
    work: Workspace,
    min_size: int,
    known: Known,
    span: Floats,
    edges: Floats,
) -> int:
    """Fill `edges` with the region. Returns its number of intervals, or `UNRESOLVED`."""
    if event.previous_start >= event.previous_stop or event.next_start >= event.next_stop:
        return 0  # Only at an exact tie can the sweeps have pruned every fitting neighbour.
    known.counts[_MET] = known.counts[_SOLVED] = n_intervals = 0
    start, limit = span[0], span[1]
    for round_ in range(_MOST_ROUNDS):
        if round_ == 0:  # The observed solution comes first, so it wins the ties that it won there.
            selected, end, z0, z1 = False, limit, 0.0, 0.0
        else:
            selected, end = _propose(known, start, limit)
            z0, z1 = start, end
            if _is_first_visit(known, start, selected):
                z1 = start
            elif _is_first_visit(known, end, selected):
                z0 = end
        rival = best_solution(line, event, work, min_size, z0, z1, not selected)
        is_new = _beats_its_side(known, rival, z0, z1)
        if is_new:
            _remember(known, rival)
        if z0 == z1:
            continue
        if end - start > _NARROWEST * (1 + abs(start)) and not _clears(known, selected, start, end):
            limit = end if is_new and _propose(known, start, end)[1] < end else (start + end) / 2
            continue

        if selected:
            n_intervals = append_interval(edges, n_intervals, start, end)
        if end == span[1]:
            return n_intervals
        start, limit = end, span[1]
    return UNRESOLVED


@subroutine
def _is_first_visit(known: Known, z: float, selected: bool) -> bool:
    """Whether the side that must be beaten has yet to be solved at this end. It is then noted."""
    for index in range(min(known.counts[_SOLVED], _MEMORY)):
        if known.solved_at[index] == z and known.solved_for[index] == selected:
            return False
    index = known.counts[_SOLVED] % _MEMORY
    known.solved_at[index], known.solved_for[index] = z, selected
    known.counts[_SOLVED] += 1
    return True


@inlined
def _recall(known: Known, index: int) -> Solution:
    terms = known.terms[index]
    return Solution(terms[0], terms[1], terms[2], known.makes_test[index])


@subroutine
def _remember(known: Known, solution: Solution) -> None:
    index = known.counts[_MET] % _MEMORY
    terms = known.terms[index]
    terms[0], terms[1], terms[2], known.makes_test[index] = solution
    known.counts[_MET] += 1


@inlined
def _value(solution: Solution, z0: float, z1: float) -> float:
    return solution.c0 + solution.c1 * (z0 + z1) / 2 + solution.c2 * z0 * z1


@inlined
def _error(solution: Solution, z0: float, z1: float) -> float:
    far = max(abs(z0), abs(z1))
    return _ROUNDING * (1 + abs(solution.c0) + far * (abs(solution.c1) + far * solution.c2))


@subroutine
def _best_known(
    known: Known, z0: float, z1: float, with_test: bool, without_test: bool
) -> Solution:
    """The best at this point of the sides that are asked for. Of equals, the first that was met."""
    best = Solution(-math.inf, 0.0, 0.0, False)
    for index in range(min(known.counts[_MET], _MEMORY)):
        other = _recall(known, index)
        is_wanted = with_test if other.makes_test else without_test
        if is_wanted and _value(other, z0, z1) - _error(other, z0, z1) > _value(best, z0, z1):
            best = other
    return best


@subroutine
def _beats_its_side(known: Known, solution: Solution, z0: float, z1: float) -> bool:
    best = _best_known(known, z0, z1, solution.makes_test, not solution.makes_test)
    return _value(solution, z0, z1) - _error(solution, z0, z1) > _value(best, z0, z1)


@subroutine
def _first_overtaking(known: Known, winner: Solution, start: float, end: float) -> float:
    """The first point inside the piece at which a known solution crosses this one; else the end."""
    clearance, first = _NARROWEST * (1 + abs(start)), end
    for index in range(min(known.counts[_MET], _MEMORY)):
        other = _recall(known, index)
        for root in roots(other.c0 - winner.c0, other.c1 - winner.c1, other.c2 - winner.c2):
            if start + clearance < root < min(first, end - clearance):
                first = root
    return first


@subroutine
def _propose(known: Known, start: float, limit: float) -> tuple[bool, float]:
    """Whether the best known solution after `start` makes the test, and the end of a piece."""
    first, reached, either = _recall(known, 0), start, start < limit
    while reached < limit:
        # Cutting at crossings ends at a part that has one winner throughout.
        end, crossing, winner = math.inf, limit, first
        while crossing < end:
            end, middle = crossing, (reached + crossing) / 2
            winner = _best_known(known, middle, middle, either, either)
            crossing = _first_overtaking(known, winner, reached, end)
        first = winner if reached == start else first
        bend = abs(_value(winner, start, end) - _value(first, start, end))
        if winner.makes_test != first.makes_test or (first.makes_test and bend > _LARGEST_BEND):
            break
        reached = end
    return first.makes_test, reached


@subroutine
def _clears(known: Known, selected: bool, z0: float, z1: float) -> bool:
    """Whether the winning side's known solutions together stay above the other side's ceiling."""
    # At the ends, the side without the test is known only to be no better than the best of all.
    left = _value(_best_known(known, z0, z0, True, selected), z0, z0)
    right = _value(_best_known(known, z1, z1, True, selected), z1, z1)
    apex = _value(_best_known(known, z0, z1, not selected, selected), z0, z1)
    if apex == -math.inf:  # The other side has no solution at all.
        return True
    covered = 0.0  # the share of the piece, from its start
    while covered < 1:
        farthest = covered
        for index in range(min(known.counts[_MET], _MEMORY)):
            winner = _recall(known, index)
            if winner.makes_test == selected:
                slack = _SLACK * _error(winner, z0, z1)
                first, last = (
                    _value(winner, z0, z0) - left + slack,
                    _value(winner, z1, z1) - right + slack,
                )
                middle = _value(winner, z0, z1) - apex + slack
                farthest = max(farthest, _stays_positive_until(first, middle, last, covered))
        if farthest == covered:
            return False
        covered = farthest
    return True


@inlined
def _stays_positive_until(first: float, middle: float, last: float, start: float) -> float:
    """For the Bezier curve of these three values over [0, 1], from `start` on."""
    c1, c2 = 2 * (middle - first), first - 2 * middle + last
    low, high = roots(first, c1, c2)
    until = min(low if low > start else (high if high > start else 1.0), 1.0)
    # The start is often a root itself, where the sign is that of a rounding error.
    inside = (start + until) / 2
    return until if first + inside * (c1 + inside * c2) > 0 else start
