"""Arrays and labels as JSON values, with their types."""

import base64
import datetime
import zlib
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_LONGEST_READABLE = 64


def pack_array(array: NDArray[Any]) -> dict[str, Any]:
    """Of real numbers. Short ones are left for people to read."""
    dtype = array.dtype.newbyteorder("<")
    packed: dict[str, Any] = {"shape": array.shape}
    if dtype != "<f8":
        packed["dtype"] = dtype.str
    if array.size <= _LONGEST_READABLE and np.isfinite(array).all():
        return packed | {"values": array.ravel().tolist()}
    compressed = zlib.compress(array.astype(dtype, copy=False).tobytes(), level=1)
    return packed | {"zlib_base64": base64.b64encode(compressed).decode()}


def unpack_array(packed: dict[str, Any]) -> NDArray[Any]:
    dtype, values = np.dtype(packed.get("dtype", "<f8")), packed.get("values")
    if values is None:
        values = np.frombuffer(zlib.decompress(base64.b64decode(packed["zlib_base64"])), dtype)
    return np.array(values, dtype.newbyteorder("=")).reshape(packed["shape"])


def pack_labels(index: pd.Index) -> Any:
    """A list if JSON knows the labels' type, and otherwise a mapping that names their kind."""
    if isinstance(index, pd.MultiIndex):
        levels = [pack_labels(index.get_level_values(level)) for level in range(index.nlevels)]
        return {"kind": "levels", "names": list(map(str, index.names)), "levels": levels}
    if isinstance(index, pd.CategoricalIndex):
        return pack_labels(pd.Index(index.tolist(), tupleize_cols=False))
    if isinstance(index, pd.IntervalIndex):
        ends = [pack_labels(index.left), pack_labels(index.right)]
        return {"kind": "intervals", "closed": index.closed, "ends": ends}
    if isinstance(index, pd.PeriodIndex):
        return {"kind": "periods", "frequency": index.freqstr, "ordinals": pack_array(index.asi8)}
    if index.dtype.kind in "mM":
        zone = _zone_name(index.tz) if getattr(index, "tz", None) else None
        ticks, dtype = pack_array(index.asi8), f"{index.dtype.kind}8[{index.unit}]"
        return {"kind": "times", "dtype": dtype, "zone": zone, "ticks": ticks}
    if (values := index.to_numpy()).dtype.kind in "biuf":
        return {"kind": "numbers", "values": pack_array(values)}
    return [label if type(label) is str else _pack_label(label) for label in values]


def unpack_labels(packed: Any) -> pd.Index:
    if isinstance(packed, list):
        return pd.Index(list(map(_unpack_label, packed)), dtype=object, tupleize_cols=False)
    match packed["kind"]:
        case "levels":
            levels = list(map(unpack_labels, packed["levels"]))
            return pd.MultiIndex.from_arrays(levels, names=packed["names"])
        case "intervals":
            left, right = map(unpack_labels, packed["ends"])
            return pd.IntervalIndex.from_arrays(left, right, packed["closed"])
        case "periods":
            ordinals = unpack_array(packed["ordinals"])
            return pd.PeriodIndex.from_ordinals(ordinals, freq=packed["frequency"])
        case "times":
            times = pd.Index(unpack_array(packed["ticks"]).view(packed["dtype"]))
            return times.tz_localize("UTC").tz_convert(packed["zone"]) if packed["zone"] else times
    return pd.Index(unpack_array(packed["values"]))


def _zone_name(zone: datetime.tzinfo) -> str:
    """A zone that pandas cannot find by its name becomes UTC, which keeps the instants."""
    try:
        return str(pd.DatetimeTZDtype(tz=str(zone)).tz)
    except (KeyError, ValueError, TypeError, OSError):
        return "UTC"


def _pack_label(label: Any) -> Any:
    """One of a mixed or unusual type. What has no other form becomes its text."""
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    if label is None or isinstance(label, int | float):
        return label
    if isinstance(label, tuple):
        return list(map(_pack_label, label))
    if isinstance(label, bytes):
        return {"bytes": label.hex()}
    if type(label) is datetime.date:
        return {"date": label.isoformat()}
    if hasattr(label, "calendar"):  # cftime
        return {
            "cftime": type(label).__name__,
            "parts": [*label.timetuple()[:6], label.microsecond],
        }
    return str(label)


def _unpack_label(packed: Any) -> Any:
    if isinstance(packed, list):
        return tuple(map(_unpack_label, packed))
    if not isinstance(packed, dict):
        return packed
    if "bytes" in packed:
        return bytes.fromhex(packed["bytes"])
    if "date" in packed:
        return datetime.date.fromisoformat(packed["date"])
    import cftime

    kinds = {kind.__name__: kind for kind in (cftime.datetime, *cftime.datetime.__subclasses__())}
    return kinds[packed["cftime"]](*packed["parts"])
