"""Coordinates in a form that netCDF and zarr can hold."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xcpsi._labelled.inputs.names import storable_name
from xcpsi._labelled.inputs.zones import ZONE, zone_name
from xcpsi._lazy import is_lazy, load_labels

# These attributes tell xarray how to decode stored numbers, and the values here are decoded.
_ENCODING = {
    "_FillValue",
    "missing_value",
    "scale_factor",
    "add_offset",
    "coordinates",
    "bounds",
    "dtype",
}
_TIME_ENCODING = {"units", "calendar"}


def storable(variable: xr.Variable) -> xr.Variable:
    """The same labels as numbers, times or fixed-width text, without their encoding."""
    dtype, zone = variable.dtype, None
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmMU":
        data = variable.data if is_lazy(variable.data) else variable.values
        data = data.astype(np.float32 if dtype == np.float16 else dtype.newbyteorder("="))
    else:
        data, zone = _plain_labels(label_index(variable))
        data = data.reshape(variable.shape)
    dropped = _ENCODING | (_TIME_ENCODING if data.dtype.kind in "mMO" else set())
    attrs = _storable_attrs(variable.attrs, dropped)
    if zone is not None:
        attrs = {"timezone": zone} | attrs | {ZONE: zone}
    return xr.Variable(variable.dims, data, attrs)


def loaded_labels(variable: xr.Variable) -> xr.Variable:
    """`storable`, and in memory."""
    label = storable(variable)
    return xr.Variable(label.dims, load_labels(label.data), label.attrs)


def data_labels(data: xr.DataArray) -> dict[str, xr.Variable]:
    """An array's coordinates. A MultiIndex is there through its levels."""
    stacked = {dim for dim in data.dims if isinstance(data.indexes.get(dim), pd.MultiIndex)}
    return {
        str(name): variable
        for name, variable in data.coords.variables.items()
        if name not in stacked
    }


def label_index(variable: xr.Variable) -> pd.Index:
    """The labels, flattened, with pandas' idea of their type."""
    data = load_labels(variable.data)
    return pd.Index(data.ravel() if data.ndim != 1 else data, tupleize_cols=False)


def _plain_labels(index: pd.Index) -> tuple[NDArray[Any], str | None]:
    if not isinstance(index, pd.DatetimeIndex):
        index = pd.Index(index.astype(object).to_numpy(), tupleize_cols=False).infer_objects()
    kind = pd.api.types.infer_dtype(index)
    if kind in ("datetime", "datetime64", "date"):
        zone = None if getattr(index, "tz", None) is None else zone_name(index)
        return pd.to_datetime(index, utc=True).tz_localize(None).to_numpy(), zone
    if kind in ("integer", "floating", "mixed-integer-float", "integer-na", "decimal"):
        return np.asarray(
            pd.to_numeric(index.to_numpy(na_value=np.nan) if index.hasnans else index)
        ), None
    if index.dtype.kind in "bm" or (
        len(index) and all(hasattr(label, "calendar") for label in index)
    ):
        return index.to_numpy(), None
    texts = [label.decode() if isinstance(label, bytes) else str(label) for label in index]
    return np.where(index.isna(), "", np.array(texts, dtype=str)), None


def _storable_attrs(attrs: Mapping[Hashable, Any], dropped: set[str]) -> dict[Hashable, Any]:
    return {
        name: value
        for name, value in attrs.items()
        if isinstance(name, str)
        and name not in dropped
        and name == storable_name(name)
        and isinstance(value, str | int | float | np.number)
        and not isinstance(value, bool)
    }


def joint_codes(columns: Iterable[Any], sort: bool = True) -> NDArray[np.int64]:
    """Number the distinct combinations, in sorted order or in that of their appearance."""
    joint: Any = 0
    for column in columns:
        codes, distinct = pd.factorize(column, sort=sort, use_na_sentinel=False)
        joint = pd.factorize(joint * len(distinct) + codes, sort=sort)[0]
    return joint


def places_among(wanted: Any, known: Any) -> NDArray[np.int64]:
    """The place of each wanted value among the known; -1 if it is absent or is there twice."""
    single = np.flatnonzero(~pd.Index(known).duplicated(keep=False))
    return np.append(single, -1)[pd.Index(known)[single].get_indexer(wanted)]


def take(labels: NDArray[Any], locations: NDArray[np.int64]) -> NDArray[Any]:
    """The labels at the locations, along the last axis. Location -1 gets a blank of their type."""
    taken = np.take_along_axis(labels, np.maximum(locations, 0), axis=-1)
    blanks = {"f": np.nan, "i": -1, "u": 0, "b": False, "U": "", "M": "NaT", "m": "NaT"}
    if taken.dtype.kind in blanks:  # cftime has no blank, so the first label stands in.
        taken[np.broadcast_to(locations < 0, taken.shape)] = blanks[taken.dtype.kind]
    return taken
