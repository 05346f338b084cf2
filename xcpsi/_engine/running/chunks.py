"""Reading a box of a three-dimensional chunked array from the chunks that it touches."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.types import Ints
from xcpsi._engine.points import Points, as_index, shifted, within
from xcpsi._engine.running.reads import Read

Chunk = tuple[int, ...]  # its index along each axis
Place = tuple[Any, ...]  # an index into a chunk


class Cover(NamedTuple):
    grid: tuple[int, ...]  # the number of chunks touched along each axis
    chunks: list[Chunk]
    places: list[Place]  # what is wanted of each


def edges_of(values: Any) -> list[Ints]:
    """The chunk boundaries along each axis."""
    return [np.cumsum((0, *sizes)) for sizes in values.chunks]


def cover(edges: list[Ints], read: Read) -> Cover:
    axes = list(map(_by_chunk, edges, read.box))
    places = list(product(*(axis.values() for axis in axes)))
    return Cover(tuple(map(len, axes)), list(product(*axes)), places)


def _by_chunk(edges: Ints, points: Points) -> dict[int, slice | Ints]:
    """For each chunk that holds some of the points, their places in it."""
    first, last = np.searchsorted(edges, [points[0], points[-1]], "right") - 1
    places = {}
    for chunk in range(first, last + 1):
        start, stop = int(edges[chunk]), int(edges[chunk + 1])
        inside = within(points, range(start, stop))
        if len(inside):
            places[chunk] = as_index(shifted(inside, start))
    return places


def read_from(grid: tuple[int, ...], places: list[Place], *chunks: Any) -> NDArray[Any]:
    return join(grid, [chunk[place] for chunk, place in zip(chunks, places, strict=True)])


def join(grid: tuple[int, ...], pieces: list[Any]) -> NDArray[Any]:
    each = map(plain, pieces)
    nested = [
        [[next(each) for _ in range(grid[2])] for _ in range(grid[1])] for _ in range(grid[0])
    ]
    return nested[0][0][0] if len(pieces) == 1 else np.block(nested)


def plain(piece: Any) -> NDArray[Any]:
    """A NumPy array, with NaN for what is masked."""
    if np.ma.isMaskedArray(piece):
        return np.ma.filled(piece.astype(float), np.nan)
    return np.asarray(piece)
