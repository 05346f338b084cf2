"""Numbers that tie each pair to its analysis, so that a join or an edit cannot pass unseen.

xarray keeps the first Dataset's attributes in a join, and may keep its coordinates too. Data
variables always travel with their pair, so the stamps are data variables.
"""

import json
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xcpsi._core.types import Ints
from xcpsi._engine.points import as_index
from xcpsi._labelled.inputs.groups import Group
from xcpsi._labelled.inputs.labels import loaded_labels
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._labelled.results.hashing import Hashes, hashes
from xcpsi._lazy import load_labels

# A stamp is _LEAST plus a remainder of _PRIME. That lies below 2**24, so single precision holds
# it, and far from any value that `fillna` is likely to be given.
_LEAST, _PRIME = 2**23, 2**23 - 15
# The attributes that the p-values depend on. Stamps are saved, so the list must stay as it is.
_SETTINGS = (
    *("window", "n_changepoints", "penalty", "tolerance", "by", "statistic", "standardize"),
    *("min_size", "max_window", "outliers", "method", "confidence", "noise"),
)
# Those of later formats count only where a result has them, which leaves the older stamps alone.
_LATER_SETTINGS = ("cycles", "trend", "covariates", "relative")


def is_stamp(values: NDArray[Any]) -> NDArray[np.bool_]:
    return (values >= _LEAST) & (values < _LEAST + _PRIME)


def distinct(variable: xr.Variable) -> set[int]:
    """The stamps that a variable holds."""
    values = pd.unique(np.ravel(load_labels(variable.data))).astype(float)
    return {int(value) for value in values[is_stamp(values)]}


def settings_stamp(attrs: Mapping[Any, Any]) -> int:
    """Of the noise and the settings, except those that were derived from the data's shape.

    It is odd if outliers were skipped, which tells that of each part of a join.
    """
    derived = json.loads(attrs.get("derived", "[]"))
    values = [None if name in derived else attrs.get(name) for name in _SETTINGS]
    values += [each for name in _LATER_SETTINGS if name in attrs for each in (name, attrs[name])]
    # A file gives numbers back in NumPy's types.
    plain = [value if value is None or isinstance(value, str) else float(value) for value in values]
    even = _LEAST + 2 * (_digest(json.dumps(plain).encode()) % (_PRIME // 2))
    return even + (attrs.get("outliers") == "skip")


def says_skip(settings_stamp: int) -> bool:
    return settings_stamp % 2 == 1


def data_stamp(layout: Layout, groups: list[Group], labels: Mapping[str, xr.Variable]) -> int:
    """Of the labels that identify an array's points and series.

    It is a sum over the series and the groups. So however an array is cut into cohorts or sets of
    groups, the stamps of the parts add up to that of the whole: see `sum_of_stamps`.
    """
    dims = layout.series_dims
    loaded = [loaded_labels(label) for label in labels.values()]
    loaded += [xr.Variable(d, np.arange(layout.data.sizes[d])) for d in dims if d not in labels]
    points = combined_hashes(label.values for label in loaded if label.dims == (layout.dim,))
    of_groups = sum(
        _digest(
            points[as_index(group.points)].tobytes() if points.ndim else b"%d" % len(group.points)
        )
        for group in groups
    )
    series = combined_hashes(
        label.set_dims(dims).values for label in loaded if layout.dim not in label.dims
    )
    of_series = np.broadcast_to(hashes(series.view(np.int64)) % _PRIME, layout.sizes(dims))
    return _LEAST + int(of_series.sum()) * of_groups % _PRIME


def sum_of_stamps(stamps: Iterable[int]) -> int:
    return _LEAST + sum(int(stamp) - _LEAST for stamp in stamps) % _PRIME


def label_digest(label: xr.Variable) -> int:
    """Of one coordinate's labels in their order, whatever type a file has given them."""
    return _digest(hashes(loaded_labels(label).values).tobytes())


def pair_stamps(location: NDArray[Any], score: NDArray[Any], *labels: NDArray[Any]) -> Ints:
    """Of what a grid holds once for many pairs. The arrays broadcast."""
    combined = combined_hashes([location, np.asarray(score, np.float32), *labels])
    return _LEAST + (combined % _PRIME).astype(np.int64)


def _digest(content: bytes) -> int:
    return zlib.crc32(content) % _PRIME


def combined_hashes(arrays: Iterable[NDArray[Any]]) -> Hashes:
    total = np.zeros((), np.uint64)
    for values in arrays:
        total = np.add(total, hashes(values))  # It wraps around.
    return np.asarray(total)
