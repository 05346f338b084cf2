"""The dynamic programme that picks locations a window apart, by count or by penalty."""

import math
from typing import NamedTuple

import numpy as np

from xcpsi._core.jit import kernel, subroutine
from xcpsi._core.types import Bools, Floats, Ints

# Objectives closer than this, relative to the score at stake, are tied. The earlier location wins.
TIE = 1e-12
_ROUNDING = 1e-15


class Contenders(NamedTuple):
    """The columns that can be part of a best solution, for one sequence after another."""

    bounds: Ints  # (P + 1): where each sequence's columns begin
    columns: Ints
    gains: Floats  # the score, less the penalty if there is one
    window: int
    n_changes: int  # how many to pick; 0 with a penalty

    def buffers(self) -> tuple[Floats, Ints]:
        """Room for the table and the links of the longest sequence."""
        longest = int(np.diff(self.bounds).max())
        return np.empty((longest + 1, self.n_changes + 1)), np.empty(longest, np.int64)


def contenders_by_penalty(scores: Floats, penalties: Floats, window: int) -> Contenders:
    gains = scores - penalties[:, None]
    return _contenders(gains, gains > 0, window, 0)


def contenders_by_count(scores: Floats, count: int, window: int, n_moving: int) -> Contenders:
    """Keep the columns that can win, whatever any `n_moving` adjacent columns come to score."""
    # A change blocks at most one of a set of columns that lie 2L apart. If `count` such columns
    # score higher than some change, one of them is free to replace it. The maxima of every other
    # block of 2L columns are such a set.
    maxima = np.maximum.reduceat(scores, np.arange(0, scores.shape[1], 2 * window), axis=1)
    n_blocks = n_contending_blocks(count, window, n_moving)
    keep = scores > -np.inf
    if n_blocks <= maxima.shape[1]:
        floor = np.partition(maxima, -n_blocks, axis=1)[:, -n_blocks, None]
        keep &= scores >= floor - 2 * TIE * np.abs(floor)
    return _contenders(scores, keep, window, count)


def n_contending_blocks(count: int, window: int, n_moving: int) -> int:
    """How many blocks of 2L columns hold contenders, ties aside."""
    return 2 * count + n_moving // (2 * window) + 2


def _contenders(gains: Floats, keep: Bools, window: int, count: int) -> Contenders:
    problems, columns = np.nonzero(keep)
    bounds = np.searchsorted(problems, np.arange(len(gains) + 1))
    return Contenders(bounds, np.array(columns), gains[keep], window, count)


def select(contenders: Contenders) -> tuple[Ints, Ints]:
    """The problem and the column of each change, in order. Nothing where the count does not fit."""
    chosen = np.zeros(len(contenders.columns), bool)
    _select(*contenders, *contenders.buffers(), chosen)
    index = np.flatnonzero(chosen)
    return np.searchsorted(contenders.bounds, index, "right") - 1, contenders.columns[index]


def largest_count(scores: Floats, window: int) -> int:
    """The most changes that fit among the columns of one sequence that have a candidate."""
    ones = np.where(scores > -np.inf, 1.0, 0.0)[None]
    return len(select(contenders_by_penalty(ones, np.zeros(1), window))[0])


@subroutine
def fill_table(
    table: Floats, links: Ints, columns: Ints, gains: Floats, window: int, step: int
) -> None:
    """Solve one sequence. Row r holds the best objective of its first r contenders, by count.

    ``links[a]`` is the row that a change at contender ``a`` builds on. `step` is 1 if changes are
    counted, and 0 if each row has a single entry.
    """
    for k in range(table.shape[1]):
        table[0, k] = -math.inf if k else 0.0
    n_behind = 0
    for a in range(len(columns)):
        while columns[n_behind] <= columns[a] - window:
            n_behind += 1
        links[a] = n_behind
        table[a + 1, 0] = table[a, 0]
        for k in range(step, table.shape[1]):
            taken = table[n_behind, k - step] + gains[a]
            table[a + 1, k] = taken if taken > table[a, k] else table[a, k]


@kernel
def _select(
    bounds: Ints,
    columns: Ints,
    gains: Floats,
    window: int,
    count: int,
    table: Floats,
    links: Ints,
    chosen: Bools,
) -> None:
    step = int(count > 0)
    for problem in range(len(bounds) - 1):
        start, stop = bounds[problem], bounds[problem + 1]
        fill_table(table, links, columns[start:stop], gains[start:stop], window, step)
        row, k = stop - start, count
        if table[row, k] == -math.inf:
            continue
        while row > 0 and k >= step:
            tolerance = TIE * abs(gains[start + row - 1]) + _ROUNDING * abs(table[row, k])
            if table[row - 1, k] >= table[row, k] - tolerance:
                row -= 1
            else:
                chosen[start + row - 1] = True
                row, k = links[row - 1], k - step
