"""Runs and ranges of indices, and named tuples whose fields have an entry for each item."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from xcpsi._core.types import Bools, Floats, Ints

Fields = TypeVar("Fields", bound=NamedTuple)


def subset(fields: Fields, index: Ints | Bools | slice) -> Fields:
    return fields._make(field[index] for field in fields)


def joined(parts: Iterable[Fields]) -> Fields:
    """End to end. A field may itself be such a tuple."""
    first, *others = parts
    whole: Any = (
        joined(each) if isinstance(each[0], tuple) else np.concatenate(each)
        for each in zip(first, *others, strict=True)
    )
    return first._make(whole)


def blocks(n_items: int, size: int) -> list[range]:
    """Of this size or at least 1, but for the last."""
    size = max(size, 1)
    return [range(start, min(start + size, n_items)) for start in range(0, n_items, size)]


def even_blocks(n_items: int, most: int) -> list[range]:
    n_blocks = -(-n_items // most)
    return [range(*ends) for ends in pairwise(n_items * i // n_blocks for i in range(n_blocks + 1))]


def ranges(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """So many indices from each start, end to end: the number of each one's range, and itself."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (starts + counts - np.cumsum(counts))[owners]


def opens_run(keys: Ints) -> Bools:
    """Whether each differs from the one before. None is negative."""
    return np.diff(keys, prepend=-1) != 0


def runs_of(mask: Bools) -> tuple[Ints, Ints]:
    """The starts and stops of the runs of true entries in a flat mask."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def mask_of(starts: Ints, stops: Ints, size: int) -> Bools:
    mask = np.zeros(size, bool)
    mask[ranges(starts, stops - starts)[1]] = True
    return mask


def median_of_observed(values: Floats) -> Floats:
    """Along the last axis; NaN if there is none. Unlike ``np.nanmedian`` it is quick and silent."""
    ordered, count = np.sort(values), np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True)
    middle = np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], axis=-1)
    return np.take_along_axis(ordered, middle, -1).mean(axis=-1)
