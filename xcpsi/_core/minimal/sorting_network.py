"""Sorting of eight columns at once, without branches, for use inside kernels."""

from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from xcpsi._core.jit import subroutine
from xcpsi._core.types import Floats, Ints

LANES = 8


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


@intrinsic
def _order_rows(typing_context: Any, lanes: Any, upper: Any, lower: Any) -> Any:
    # Written as vector code because the compiler cannot prove that two rows do not overlap.
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        vector = ir.VectorType(ir.DoubleType(), LANES)
        rows = builder.bitcast(data, vector.as_pointer())
        places = [builder.gep(rows, [index]) for index in arguments[1:]]
        first, second = (builder.load(place, align=8) for place in places)
        for place, comparison in zip(places, "><", strict=True):
            keep_first = builder.fcmp_ordered(comparison, first, second)
            builder.store(builder.select(keep_first, first, second), place, align=8)

    return types.void(lanes, upper, lower), generate


@subroutine
def sort_lanes(lanes: Floats, pairs: Ints) -> None:
    """Sort each column of the C-ordered array (rows, LANES), largest first."""
    for pair in range(pairs.shape[0]):
        _order_rows(lanes, pairs[pair, 0], pairs[pair, 1])
