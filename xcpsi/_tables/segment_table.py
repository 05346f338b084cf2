"""A table with a row for each segment of each series."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._core.types import Floats, Ints
from xcpsi._labelled.inputs.labels import data_labels, label_index
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._labelled.reading.segmenting import Segmented, segmented
from xcpsi._lazy import is_lazy


class Segments(NamedTuple):
    series: Ints
    group: Ints
    first: Ints  # indices in the whole array of the outermost observed points, if there are any
    last: Ints
    n_points: Ints
    mean: Floats


def measured_segments(parts: Segmented) -> Segments:
    """Read the data, and describe the segments that the result covers."""
    sums = parts.sums.compute() if is_lazy(parts.sums) else parts.sums
    starts, ranks = parts.cuts
    series = starts // len(ranks)
    first, last = starts.copy(), np.append(starts[1:], (series[-1] + 1) * len(ranks)) - 1
    n_points = np.zeros_like(starts)
    first[sums.segment], last[sums.segment] = sums.first, sums.last
    n_points[sums.segment] = sums.n_points
    first, last = np.argsort(ranks)[np.array([first, last]) % len(ranks)]
    fields: tuple[Any, ...] = (series, parts.group, first, last, n_points, sums.means(len(starts)))
    return Segments(*(field[parts.covered] for field in fields))


def segments(
    result: xr.Dataset, data: xr.DataArray | xr.Dataset, alpha: float | None
) -> pd.DataFrame:
    parts = segmented(result, data, alpha)
    layout, found = parts.tied.layout, measured_segments(parts)
    array = layout.data
    dims = layout.series_dims
    labelled = data_labels(array)
    leading = [dim for dim in dims if dim in labelled or dim not in array.coords]
    names = [name for name in dict.fromkeys([*leading, *labelled]) if name != parts.tied.by]
    along = [name for name in names if layout.dim in array[name].dims]

    own: dict[Hashable, Any] = {"start": found.first, "stop": found.last + 1}
    for name in along:
        own[f"{name}_first"] = labels_at(layout, name, found.series, found.first)
        own[f"{name}_last"] = labels_at(layout, name, found.series, found.last)
    own |= {"n_points": found.n_points, "mean": found.mean}
    columns = {
        f"{name}_label" if name in own else name: labels_at(layout, name, found.series, found.first)
        for name in names
        if name not in along
    }
    if parts.tied.by is not None:
        labels = pd.Index([group.label for group in parts.tied.groups], tupleize_cols=False)
        columns[f"{parts.tied.by}_label" if parts.tied.by in own else parts.tied.by] = labels.take(
            found.group
        )
    return pd.DataFrame(columns | own)


def labels_at(layout: Layout, name: Hashable, series: Ints, points: Ints) -> pd.Index:
    """A coordinate's labels, in their own type, or the positions along a dimension without any."""
    variable, dims = layout.data[name].variable, layout.series_dims
    places: dict[Hashable, Ints] = {layout.dim: points}
    if dims:
        places |= zip(dims, np.unravel_index(series, layout.sizes(dims)), strict=True)
    if variable.ndim > 1:  # It may be as large as the data, so only these labels are read.
        return label_index(variable.isel({d: xr.Variable("row", places[d]) for d in variable.dims}))
    return label_index(variable).take(
        places[variable.dims[0]] if variable.ndim else np.zeros_like(series)
    )
