"""The points of a labelled array that count as missing."""

from typing import Any

import numpy as np

from xcpsi._engine.inspection import Inspected, inspect_all
from xcpsi._engine.reads import Read
from xcpsi._engine.runners import runner_for
from xcpsi._engine.skipping import Skipped
from xcpsi._labelled.groups import Group
from xcpsi._labelled.layout import Layout
from xcpsi._lazy import is_lazy
from xcpsi._warn import listing, warn

# Of a series. Heavy tails alone lose up to about 1%, and it takes a fault to lose this many.
_MANY = 0.05
_FEW = 5  # points, which in a short series are no cause for alarm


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


def warn_of_skipped(layout: Layout, inspected: Inspected) -> None:
    advice = "See result.cpsi.skipped(da), or give outliers='keep' if they are real."
    if len(inspected.fill_values):
        values = listing((f"{value:g}" for value in inspected.fill_values), 4)
        warn(
            f"Values far from all others look like fill values or faults, and count as missing: "
            f"{values}. Set them to NaN to silence this warning. {advice}"
        )
    counts, name = inspected.skipped.counts(), layout.series_names()
    many = np.flatnonzero(counts > max(_MANY * layout.shape[2], _FEW))
    if len(many):
        worst = many[np.argsort(-counts[many], kind="stable")[:3]]
        series = listing(f"{counts[each]:,} in {name(each)}" for each in worst)
        more = f", and many in {len(many) - 3} more" if len(many) > 3 else ""
        warn(
            f"Many points are outliers, stuck or interpolated, and count as missing: {series}"
            f"{more}, of {layout.shape[2]:,}. {advice}"
        )
