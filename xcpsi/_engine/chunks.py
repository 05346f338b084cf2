"""Reading a box of a three-dimensional chunked array from the chunks that it touches."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.types import Ints
from xcpsi._engine.reads import Points, Read, as_index, shifted


class Cover(NamedTuple):
    grid: tuple[int, ...]  # the number of chunks touched along each axis
    chunks: list[tuple[int, ...]]
    places: list[tuple[Any, ...]]  # what is wanted of each
    n_values: int  # in these chunks together


def cover(edges: list[Ints], read: Read) -> Cover:
    """`edges` holds the chunk boundaries along each axis."""
    components = read.components or range(edges[1][-1])
    axes = list(map(_by_chunk, edges, (read.problems, components, read.points)))
    extents = [
        sum(edge[i + 1] - edge[i] for i in axis) for edge, axis in zip(edges, axes, strict=True)
    ]
    places = list(product(*(axis.values() for axis in axes)))
    return Cover(tuple(map(len, axes)), list(product(*axes)), places, int(np.prod(extents)))


def _by_chunk(edges: Ints, points: Points) -> dict[int, slice | Ints]:
    """For each chunk that holds some of the points, their places in it."""
    first, last = np.searchsorted(edges, [points[0], points[-1]], "right") - 1
    places = {}
    for chunk in range(first, last + 1):
        start, stop = int(edges[chunk]), int(edges[chunk + 1])
        if isinstance(points, range):
            inside: Points = range(max(points.start, start), min(points.stop, stop))
        else:
            inside = points[slice(*np.searchsorted(points, [start, stop]))]
        if len(inside):
            places[chunk] = as_index(shifted(inside, start))
    return places


def into_bands(reads: list[Read], budget: int) -> Iterator[tuple[Read, slice]]:
    """Runs of reads, each with the box around it, of at most `budget` problems x points."""
    first = 0
    while first < len(reads):
        box, stop = reads[first].box_with(reads[first]), first + 1
        while stop < len(reads):
            wider = box.box_with(reads[stop])
            if wider != box and len(wider.problems) * len(wider.points) > budget:
                break
            box, stop = wider, stop + 1
        yield box, slice(first, stop)
        first = stop


def cut(place: tuple[Any, ...], chunk: Any) -> Any:
    """A copy of a part of the chunk, which lets go of the rest."""
    return chunk[place].copy()


def join(grid: tuple[int, ...], places: list[tuple[Any, ...]] | None, *chunks: Any) -> NDArray[Any]:
    pieces = iter(chunks if places is None else map(lambda c, p: c[p], chunks, places))
    nested = [
        [[_plain(next(pieces)) for _ in range(grid[2])] for _ in range(grid[1])]
        for _ in range(grid[0])
    ]
    return nested[0][0][0] if len(chunks) == 1 else np.block(nested)


def _plain(piece: Any) -> NDArray[Any]:
    return (
        np.ma.filled(piece.astype(float), np.nan)
        if np.ma.isMaskedArray(piece)
        else np.asarray(piece)
    )
