"""The points of a labelled array that count as missing."""

from typing import Any

import numpy as np

from xcpsi._engine.inspection import inspect_all
from xcpsi._engine.reads import Read
from xcpsi._engine.runners import runner_for
from xcpsi._engine.skipping import Skipped
from xcpsi._labelled.groups import Group
from xcpsi._labelled.layout import Layout
from xcpsi._lazy import is_lazy


def skipped_mask(layout: Layout, groups: list[Group]) -> Any:
    """(P, D, N), lazy if the data is. Each series is judged alone, so a part gives the same."""
    values = layout.values()
    sequences = [group.points for group in groups]
    skipped = inspect_all(runner_for(values, None), layout.shape, sequences).skipped
    if not is_lazy(values):
        return skipped.mask()
    import dask
    import dask.array

    return dask.array.map_blocks(
        _mask_of_chunk,
        dask.delayed(skipped, traverse=False, pure=True),
        chunks=values.chunks,
        dtype=bool,
        meta=np.empty((0, 0, 0), bool),
    )


def _mask_of_chunk(skipped: Skipped, block_info: Any = None) -> Any:
    problems, components, points = (range(*ends) for ends in block_info[None]["array-location"])
    if not (problems and components and points):
        return np.zeros(block_info[None]["chunk-shape"], bool)
    return skipped.within(Read(problems, points, components)).mask()
