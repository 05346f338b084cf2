"""The exact search of a line for the effects at which the detector makes the same test.

A segmentation's objective is linear in ``(z², z)``, so the best objective of any family of them is
convex in that plane. The arc over a piece of the line lies in a triangle. A solution that beats a
family at the three corners therefore beats it on the whole piece. The search walks along the line
with the solutions that it has met so far: their crossings propose a piece, and the corners either
prove its winner or yield a better solution.
"""

from typing import NamedTuple

import numpy as np

from xcpsi._core.intervals import append_interval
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
_NARROWEST = 1e-12  # a piece, relative to its distance from the observation
_MEMORY = 256  # solutions; one that was forgotten is simply found again
_MOST_ROUNDS = 100_000  # Real lines take tens.


class Known(NamedTuple):
    """The solutions met on one line, the oldest overwritten once the arrays are full."""

    terms: Floats  # (_MEMORY, 3)
    makes_test: Bools
    n_met: Ints  # (1)


def regions_within(tests: Tests, which: Ints, spans: Floats) -> Floats:
    """(len(which), pieces, 2): these tests' regions within their spans, padded with zeros."""
    n_knots, capacity = tests.series.points.shape[1], 8
    known = Known(np.empty((_MEMORY, 3)), np.empty(_MEMORY, bool), np.zeros(1, np.int64))
    room, work = allocate_line(n_knots), allocate_workspace(n_knots)
    while True:
        edges, sizes = np.zeros((len(which), capacity, 2)), np.empty(len(which), np.int64)
        _search_lines(tests, np.array(which), spans, room, work, known, edges, sizes)
        if (sizes < 0).any():
            raise FloatingPointError(
                "Rounding error keeps a selection region from being resolved, so no p-value is "
                "given. Check the data for fill values, and that `noise` is in the data's units."
            )
        if sizes.max() < capacity:
            return edges[:, : sizes.max()]
        capacity *= 8


@kernel
def _search_lines(
    tests: Tests,
    which: Ints,
    spans: Floats,
    room: Line,
    work: Workspace,
    known: Known,
    edges: Floats,
    sizes: Ints,
) -> None:
    for index in range(len(which)):
        line = build_line(tests, which[index], room)
        event = _event(tests, which[index], line.knots.positions)
        sizes[index] = _walk(line, event, work, tests.min_size, known, spans[index], edges[index])


@subroutine
def _event(tests: Tests, test: int, positions: Ints) -> Event:
    knot, reach, longest = tests.knots[test], tests.sides.reach[test], tests.sides.longest[test]
    change = previous_start = previous_stop = next_start = next_stop = 0
    for position in positions:
        change += position < knot
        previous_start += position < knot - longest[0]
        previous_stop += position <= knot - max(reach[0], tests.min_size)
        next_start += position < knot + max(reach[1], tests.min_size)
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
    """Fill `edges` with the region. Returns its number of intervals, or -1 if it is unresolved."""
    known.n_met[0] = n_intervals = 0
    start, limit = span[0], span[1]
    if event.previous_start >= event.previous_stop or event.next_start >= event.next_stop:
        return 0  # Only at an exact tie can the sweeps have pruned every fitting neighbour.
    # The observed solution comes first, so that it wins the ties that it won in the detector.
    _remember(known, best_solution(line, event, work, min_size, 0.0, 0.0, min_size > 0))
    # The last ends at which each family was solved: of all solutions, and of those with the test.
    start_solved_all = start_solved_forced = end_solved_all = end_solved_forced = np.nan
    for _ in range(_MOST_ROUNDS):
        winner, end = _propose(known, start, limit)
        # A winner that makes the test must beat all solutions, and another only those that do.
        forced = not winner.makes_test
        z0, z1 = start, end
        if start != start_solved_all and not (forced and start == start_solved_forced):
            z1 = start
            start_solved_forced = start
            start_solved_all = start_solved_all if forced else start
        elif end != end_solved_all and not (forced and end == end_solved_forced):
            z0 = end
            end_solved_forced = end
            end_solved_all = end_solved_all if forced else end
        rival = best_solution(line, event, work, min_size, z0, z1, forced)
        is_new = _is_new(known, rival, z0, z1, forced)
        if is_new:
            _remember(known, rival)
        if z0 == z1:
            continue
        if _beats(rival, winner, z0, z1) and end - start > _NARROWEST * (1 + abs(start)):
            limit = end if is_new else (start + end) / 2
            continue

        if winner.makes_test:
            n_intervals = append_interval(edges, n_intervals, start, end)
        if end == span[1]:
            return n_intervals
        start, limit = end, span[1]
        start_solved_all, start_solved_forced = end_solved_all, end_solved_forced
    return -1


@inlined
def _recall(known: Known, index: int) -> Solution:
    terms = known.terms[index]
    return Solution(terms[0], terms[1], terms[2], known.makes_test[index])


@subroutine
def _remember(known: Known, solution: Solution) -> None:
    index = known.n_met[0] % _MEMORY
    terms = known.terms[index]
    terms[0], terms[1], terms[2], known.makes_test[index] = solution
    known.n_met[0] += 1


@subroutine
def _beats(a: Solution, b: Solution, z0: float, z1: float) -> bool:
    middle, square = (z0 + z1) / 2, z0 * z1
    lead = (a.c0 - b.c0) + (a.c1 - b.c1) * middle + (a.c2 - b.c2) * square
    size = abs(a.c0) + abs(b.c0) + (abs(a.c1) + abs(b.c1)) * abs(middle)
    return lead > _ROUNDING * (1 + size + (a.c2 + b.c2) * abs(square))


@subroutine
def _is_new(known: Known, solution: Solution, z0: float, z1: float, forced: bool) -> bool:
    """Whether it beats, at this point, every known solution of its family."""
    for index in range(min(known.n_met[0], _MEMORY)):
        other = _recall(known, index)
        if (other.makes_test or not forced) and not _beats(solution, other, z0, z1):
            return False
    return True


@subroutine
def _propose(known: Known, start: float, end: float) -> tuple[Solution, float]:
    """A known solution, and an end up to which no known one that it must beat overtakes it."""
    count = min(known.n_met[0], _MEMORY)
    while True:
        middle, winner = (start + end) / 2, _recall(known, 0)
        for index in range(1, count):
            if _beats(_recall(known, index), winner, middle, middle):
                winner = _recall(known, index)
        crossing, clearance = end, _NARROWEST * (1 + abs(start))
        for index in range(count):
            other = _recall(known, index)
            if other.makes_test or winner.makes_test:
                for root in roots(other.c0 - winner.c0, other.c1 - winner.c1, other.c2 - winner.c2):
                    if start + clearance < root < min(crossing, end - clearance):
                        crossing = root
        if crossing == end:
            return winner, end
        end = crossing
