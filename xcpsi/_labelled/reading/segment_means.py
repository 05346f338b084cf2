"""The analysed data, cut into segments at a result's changes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xcpsi._checks import proportion
from xcpsi._core.types import Floats, Ints
from xcpsi._engine.segment_sums import Cuts, Sums, segment_sums
from xcpsi._labelled.inputs.groups import Group
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._labelled.reading.analysed import analysed_values, background_values, skipped_mask
from xcpsi._labelled.reading.ties import Tied, tie
from xcpsi._lazy import apply, is_lazy
from xcpsi._noise.pint_units import unit_of
from xcpsi._warn import warn


class Segmentation(NamedTuple):
    tied: Tied
    layout: Layout
    by: str | None
    groups: list[Group]  # in the order of their ranks
    cuts: Cuts
    group: Ints  # of each segment
    covered: NDArray[np.bool_]  # the segments that the result speaks of, after any selection
    sums: Any  # Sums, or a dask Delayed of them


def segmentation(
    result: xr.Dataset, data: xr.DataArray | xr.Dataset, alpha: float | None
) -> Segmentation:
    tied = tie(result, data, needs_inference=False)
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
    return Segmentation(tied, layout, tied.by, groups, cuts, group, covered, sums)


def cuts_at(groups: list[Group], n_series: int, series: Any, locations: Any) -> Cuts:
    """Every series is cut at the start of each group, and these ones at these locations."""
    order = np.concatenate([group.points for group in groups])
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order))
    beginnings = np.arange(n_series)[:, None] * len(order) + ranks[[g.points[0] for g in groups]]
    series, locations = np.asarray(series, np.int64), np.asarray(locations, np.int64)
    return Cuts(np.union1d(beginnings, series * len(order) + ranks[locations]), ranks)


def skipped(result: xr.Dataset, data: Any) -> Any:
    """The mask of the outliers and stuck stretches, in the form of `data`."""
    tied = tie(result, data)
    return _in_form_of(data, tied.layout, _unflattened(tied.layout, skipped_mask(tied)), _as_mask)


def background(result: xr.Dataset, data: Any) -> Any:
    tied = tie(result, data)
    values = background_values(tied)
    values = np.zeros_like(tied.layout.values(), float) if values is None else values
    return _in_form_of(data, tied.layout, _unflattened(tied.layout, values), _like)


def _unflattened(layout: Layout, values: Any) -> xr.Variable:
    dims = (*layout.series_dims, layout.dim)
    return xr.Variable(dims, values.reshape(layout.sizes(dims)))


def _as_mask(array: xr.DataArray, values: Any) -> xr.DataArray:
    attrs = {"long_name": "whether the point was skipped"}
    return xr.DataArray(values, array.coords, array.dims, array.name, attrs)


def fitted(result: xr.Dataset, data: Any, alpha: float | None) -> Any:
    """Each point's segment mean plus its background, in the form of `data`."""
    parts = segmentation(result, data, alpha)
    layout = parts.layout
    dims = layout.series_dims
    series = np.arange(layout.shape[0] * layout.shape[1]).reshape(layout.sizes(dims))
    origins, ranks = (
        variable.set_dims(layout.data.dims).data
        for variable in (
            xr.Variable(dims, series * layout.shape[2]),
            xr.Variable(layout.dim, parts.cuts.ranks),
        )
    )
    means = apply(_means, parts.sums, parts.covered)
    if is_lazy(means):
        values = _lazily_at(origins, ranks, parts.cuts, means, layout.data.chunks)
    else:
        values = _means_at(origins, ranks, parts.cuts, means)
    levels, taken = xr.Variable(layout.data.dims, values), background_values(parts.tied)
    total = levels if taken is None else levels + _unflattened(layout, taken)
    return _in_form_of(data, layout, total, _like)


def _in_form_of(
    data: Any,
    layout: Layout,
    values: xr.Variable,
    make: Callable[[xr.DataArray, Any], xr.DataArray],
) -> Any:
    """From values along the layout's dimensions, a DataArray or a Dataset as `data` is."""

    def along(array: xr.DataArray, own: xr.Variable) -> xr.DataArray:
        # A series that was selected from the array has come back as a dimension of length 1.
        own = own.squeeze([dim for dim in own.dims if dim not in array.dims])
        return make(array, own.transpose(*array.dims).data)

    if isinstance(data, xr.DataArray):
        return along(data, values)
    names = layout.data["component"].values.tolist()
    arrays = {name: along(data[name], values.isel(component=row)) for row, name in enumerate(names)}
    return data[names].assign({name: array.variable for name, array in arrays.items()})


def _means(sums: Sums, covered: NDArray[np.bool_]) -> Floats:
    return np.where(covered, sums.means(len(covered)), np.nan)


def _means_at(origins: Ints, ranks: Ints, cuts: Cuts, means: Floats) -> Floats:
    return means[cuts.segments_at(origins + ranks)]


def _lazily_at(origins: Ints, ranks: Ints, cuts: Cuts, means: Any, chunks: Any) -> Any:
    """The blocks need the means alone, so no chunk of the data waits in memory for them."""
    import dask.array

    def chunked(array: Ints) -> Any:
        own = (
            along if sum(along) == n else 1 for along, n in zip(chunks, array.shape, strict=True)
        )
        return dask.array.from_array(array, tuple(own))

    shared = dask.delayed(cuts, pure=True, traverse=False)
    meta = np.empty((0,) * len(chunks))
    return dask.array.map_blocks(
        _means_at, chunked(origins), chunked(ranks), shared, means, chunks=chunks, meta=meta
    )


def _like(array: xr.DataArray, data: Any) -> xr.DataArray:
    """With the array's labels and units, but not its encoding, which may pack whole numbers."""
    if (unit := unit_of(array)) is not None:
        data = unit._REGISTRY.Quantity(data, unit)
    like = array.copy(deep=False, data=data)
    like.encoding = {}
    return like
