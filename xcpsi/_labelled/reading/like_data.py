"""What a result says of each value of its data, as an array or a Dataset like that."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xcpsi._core.types import Bools, Floats
from xcpsi._engine.segment_sums import Cuts, Sums
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._labelled.reading.analysed import background_values, skipped_mask
from xcpsi._labelled.reading.segmenting import segmented
from xcpsi._labelled.reading.ties import tie
from xcpsi._lazy import apply, by_chunks, is_lazy
from xcpsi._noise.pint_units import unit_of


def skipped(result: xr.Dataset, data: Any) -> Any:
    tied = tie(result, data)
    return _in_form_of(data, tied.layout, skipped_mask(tied), _as_mask)


def background(result: xr.Dataset, data: Any) -> Any:
    tied = tie(result, data)
    values = background_values(tied)
    values = np.zeros_like(tied.layout.values(), float) if values is None else values
    return _in_form_of(data, tied.layout, values, _as_values)


def fitted(result: xr.Dataset, data: Any, alpha: float | None) -> Any:
    """Its chunks need the segments' means alone, so none of the data's waits in memory for them."""
    tied, cuts, _, covered, sums = segmented(result, data, alpha)
    known = cuts, tied.layout.shape[1], apply(_means, sums, covered)
    levels, taken = by_chunks(_levels, tied.layout.values(), float, *known), background_values(tied)
    return _in_form_of(data, tied.layout, levels if taken is None else levels + taken, _as_values)


def _means(sums: Sums, covered: Bools) -> Floats:
    return np.where(covered, sums.means(len(covered)), np.nan)


def _levels(cuts: Cuts, n_components: int, means: Floats, *box: range) -> Floats:
    problems, components, points = np.ix_(*box)
    origins = (problems * n_components + components) * len(cuts.ranks)
    return means[cuts.segments_at(origins + cuts.ranks[points])]


def _in_form_of(
    data: Any, layout: Layout, values: Any, make: Callable[[xr.DataArray, Any], xr.DataArray]
) -> Any:
    """From `values` (P, D, N), a DataArray or a Dataset as `data` is."""
    dims = (*layout.series_dims, layout.dim)
    whole = xr.Variable(dims, values.reshape(layout.sizes(dims)))
    whole = whole.chunk(layout.data.variable.chunksizes) if is_lazy(values) else whole

    def along(array: xr.DataArray, own: xr.Variable) -> xr.DataArray:
        # A series that was selected from the array has come back as a dimension of length 1.
        own = own.squeeze([dim for dim in own.dims if dim not in array.dims])
        return make(array, own.transpose(*array.dims).data)

    if isinstance(data, xr.DataArray):
        return along(data, whole)
    names = layout.data["component"].values.tolist()
    arrays = {name: along(data[name], whole.isel(component=row)) for row, name in enumerate(names)}
    return data[names].assign({name: array.variable for name, array in arrays.items()})


def _as_mask(array: xr.DataArray, values: Any) -> xr.DataArray:
    attrs = {"long_name": "whether the point was skipped"}
    return xr.DataArray(values, array.coords, array.dims, array.name, attrs)


def _as_values(array: xr.DataArray, values: Any) -> xr.DataArray:
    """With the array's labels and units, but not its encoding, which may pack whole numbers."""
    if (unit := unit_of(array)) is not None:
        values = unit._REGISTRY.Quantity(values, unit)
    like = array.copy(deep=False, data=values)
    like.encoding = {}
    return like
