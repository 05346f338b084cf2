"""The values that a result's analysis saw, from the array and the result's records."""

from typing import Any

import numpy as np

from xcpsi._engine.running.reads import Read
from xcpsi._engine.running.skipping import Skipped
from xcpsi._labelled.preparation.background.taking import Taken, recorded_in
from xcpsi._labelled.reading.ties import Tied
from xcpsi._lazy import is_lazy


def analysed_values(tied: Tied) -> Any:
    """(P, D, N), less the background, and NaN at every point that was treated as missing.

    It is lazy if the data is. Segments, SEG files and plots all take their values from here.
    """
    values, background = tied.layout.values(), background_values(tied)
    values = values if background is None else values - background
    return np.where(skipped_mask(tied), np.nan, values) if tied.skips else values


def backgrounds(tied: Tied) -> list[Taken]:
    found = (recorded_in(part, tied.layout, tied.groups) for part in tied.parts)
    return [each for each in found if each is not None]


def background_values(tied: Tied) -> Any | None:
    """(P, D, N), lazy if the data is. None if no background was taken."""
    parts = [each.values(tied.layout.values()) for each in backgrounds(tied)]
    return sum(parts[1:], parts[0]) if parts else None


def skipped_mask(tied: Tied) -> Any:
    """(P, D, N), lazy if the data is, of which it reads nothing."""
    values = tied.layout.values()
    if not is_lazy(values):
        return tied.skipped.mask()
    import dask
    import dask.array

    return dask.array.map_blocks(
        _mask_of_chunk,
        dask.delayed(tied.skipped, traverse=False, pure=True),
        chunks=values.chunks,
        dtype=bool,
        meta=np.empty((0, 0, 0), bool),
    )


def _mask_of_chunk(skipped: Skipped, block_info: Any = None) -> Any:
    problems, components, points = (range(*ends) for ends in block_info[None]["array-location"])
    if not (problems and components and points):
        return np.zeros(block_info[None]["chunk-shape"], bool)
    return skipped.within(Read(problems, points, components)).mask()
