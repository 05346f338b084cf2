"""Sorting of eight columns at once, without branches, for use inside kernels."""

from functools import lru_cache

import numpy as np

from xcpsi._core.jit import subroutine
from xcpsi._core.simd import LANES, larger, load, smaller, store
from xcpsi._core.types import Floats, Ints


@lru_cache(maxsize=8)
def comparators(n_rows: int) -> Ints:
    """The pairs of rows that Batcher's merge exchange compares, in order."""
    pairs = [np.empty((0, 2), np.int64)]
    rows = np.arange(n_rows)
    largest = bit = (1 << (n_rows - 1).bit_length()) // 2
    while bit:
        merge, wanted, gap = largest, 0, bit
        while gap:
            first = rows[(rows + gap < n_rows) & (rows & bit == wanted)]
            pairs.append(np.stack([first, first + gap], axis=1))
            merge, wanted, gap = merge // 2, bit, merge - bit
        bit //= 2
    return np.concatenate(pairs)


@subroutine
def sort_lanes(lanes: Floats, pairs: Ints) -> None:
    """Sort each column of the C-ordered array (rows, LANES), largest first."""
    for pair in range(pairs.shape[0]):
        upper, lower = LANES * pairs[pair, 0], LANES * pairs[pair, 1]
        first, second = load(lanes, upper), load(lanes, lower)
        store(lanes, upper, larger(first, second))
        store(lanes, lower, smaller(first, second))
