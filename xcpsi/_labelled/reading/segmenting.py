"""The analysed data, cut into segments at a result's changes."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xcpsi._checks import proportion
from xcpsi._core.types import Ints
from xcpsi._engine.segment_sums import Cuts, segment_sums
from xcpsi._labelled.inputs.groups import Group
from xcpsi._labelled.reading.analysed import analysed_values
from xcpsi._labelled.reading.ties import Tied, tie
from xcpsi._warn import warn


class Segmented(NamedTuple):
    tied: Tied
    cuts: Cuts
    group: Ints  # of each segment
    covered: NDArray[np.bool_]  # the segments that the result speaks of, after any selection
    sums: Any  # Sums, or a dask Delayed of them


def segmented(
    result: xr.Dataset, data: xr.DataArray | xr.Dataset, alpha: float | None
) -> Segmented:
    tied = tie(result, data)
    if tied.reading.is_cut:
        warn(
            "The result has lost some of its changes, so the data is not cut there and may look "
            "flat. Pass the whole result, and select from what this returns."
        )
    layout, groups, pairs = tied.layout, tied.groups, tied.pairs
    if alpha is not None:
        alpha = proportion("alpha", alpha, 0.05)
        if tied.reading.verdict_name is None:
            raise ValueError(
                f"alpha={alpha} needs p-values, and this result has none. Give alpha=None to cut "
                "at every detected change, or test them first with da.cpsi.infer(detection)."
            )
        pairs = pairs[pairs["verdict"] < alpha]
    n_problems, n_components, n_points = layout.shape
    cuts = cuts_at(groups, n_problems * n_components, pairs["series"], pairs["location"])
    group_starts = cuts.ranks[[group.points[0] for group in groups]]
    group = np.searchsorted(group_starts, cuts.starts % n_points, "right") - 1
    covered = np.isin(cuts.starts // n_points, tied.series)
    sums = segment_sums(analysed_values(tied), cuts)
    return Segmented(tied, cuts, group, covered, sums)


def cuts_at(groups: list[Group], n_series: int, series: Any, locations: Any) -> Cuts:
    """Every series is cut at the start of each group, and these ones at these locations."""
    order = np.concatenate([group.points for group in groups])
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order))
    beginnings = np.arange(n_series)[:, None] * len(order) + ranks[[g.points[0] for g in groups]]
    series, locations = np.asarray(series, np.int64), np.asarray(locations, np.int64)
    return Cuts(np.union1d(beginnings, series * len(order) + ranks[locations]), ranks)
