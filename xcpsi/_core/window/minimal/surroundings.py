"""What the rest of a sequence offers to the stretch of columns that a test moves."""

import math

import numpy as np

from xcpsi._core.jit import kernel
from xcpsi._core.types import Floats, Ints
from xcpsi._core.window.selection import Contenders, fill_table


def surroundings(
    contenders: Contenders, problems: Ints, columns: Ints, firsts: Ints, n_moving: int
) -> Floats:
    """(C, 2, L, band): the best objectives to the left and to the right of each change's stretch.

    Row r of a side may use the columns up to L - r places away from the stretch. Along the band
    the side's number of changes rises by one. Entry k of the left side and entry band - 1 - k of
    the right side add up to the required count. Each side is known up to a constant.
    """
    count, window = contenders.n_changes, contenders.window
    band, fewest_left = 1, np.zeros_like(problems)
    if count:
        # Two best solutions whose scores differ only inside the stretch differ outside it by
        # chains that all add a change or all remove one; otherwise a swap would improve one of
        # them. So the count on a side moves at most one more than the count inside does.
        room = -(-n_moving // window)
        band = min(count + 1, 2 * room + 2)
        shift = problems * (columns.max() + 1)
        n_left = np.searchsorted(shift + columns, shift + firsts) % count
        fewest_left = np.clip(n_left - room, 0, count + 1 - band)
    fewest_right = count + 1 - band - fewest_left

    out = np.empty((2, len(problems), window, band))
    bounds, buffers = contenders.bounds, contenders.buffers()
    _one_side(*contenders, problems, firsts, fewest_left, *buffers, out[0])
    mirrored = contenders._replace(
        bounds=bounds[-1] - bounds[::-1],
        columns=-contenders.columns[::-1],
        gains=contenders.gains[::-1].copy(),
    )
    last_problem, lasts = len(bounds) - 2, firsts + n_moving - 1
    _one_side(*mirrored, last_problem - problems, -lasts, fewest_right, *buffers, out[1])
    return np.ascontiguousarray(out.transpose(1, 0, 2, 3))


@kernel
def _one_side(
    bounds: Ints,
    columns: Ints,
    gains: Floats,
    window: int,
    count: int,
    problems: Ints,
    firsts: Ints,
    fewest: Ints,
    table: Floats,
    links: Ints,
    out: Floats,
) -> None:
    solved = -1
    for change in range(len(problems)):
        start, stop = bounds[problems[change]], bounds[problems[change] + 1]
        if problems[change] != solved:
            solved = problems[change]
            fill_table(table, links, columns[start:stop], gains[start:stop], window, int(count > 0))
        row, beyond = 0, stop - start
        while row < beyond:
            middle = (row + beyond) // 2
            if columns[start + middle] < firsts[change]:
                row = middle + 1
            else:
                beyond = middle
        # Taking out the common part keeps the rounding error of a test independent of N.
        level = -math.inf
        for k in range(out.shape[2]):
            if table[row, fewest[change] + k] > level:
                level = table[row, fewest[change] + k]
        for distance in range(1, window + 1):
            while row > 0 and columns[start + row - 1] > firsts[change] - distance:
                row -= 1
            for k in range(out.shape[2]):
                out[change, window - distance, k] = table[row, fewest[change] + k] - level
