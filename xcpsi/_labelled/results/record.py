"""What an analysis learnt of its data, as a bundle of named arrays that its result carries.

To store more, add entries to `Prepared.record`. They come back as `Part.arrays`, for each of
`tie(result, da).parts` and as the `earlier` of `prepare`.

The bundle is JSON in an attribute of a scalar data variable, which is named by its content. So
every join keeps it for each of its parts, and it adds neither rows to ``to_dataframe`` nor a
coordinate to ``result["effect"]``. With a dimension, it would spoil an append to a zarr store.
"""

import hashlib
import json
import zlib
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xcpsi._core.arrays import ranges
from xcpsi._core.levels import Levels
from xcpsi._core.types import Ints
from xcpsi._engine.skipped import Skipped
from xcpsi._labelled.inputs.groups import Group
from xcpsi._labelled.inputs.labels import data_labels, loaded_labels, places_among
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._labelled.results import stamps
from xcpsi._labelled.results.hashing import Hashes, hashes
from xcpsi._labelled.results.overflow import move_long_attrs, whole_attr
from xcpsi._labelled.results.schema import RECORD
from xcpsi._noise.packing import pack_array, unpack_array

# NumPy arrays of real numbers or booleans, which keep their shape and type, or values of JSON.
Arrays = dict[str, Any]


class Part(NamedTuple):
    """The record of one analysis, and where the data of that analysis lies in a given array.

    The `arrays` count series, groups and points as the analysis did. The other fields have an entry
    for each of those, with its index in the given array.
    """

    arrays: Arrays
    series: Ints  # (P, D): problem * D + component there, or -1 if the array lacks the series
    groups: Ints  # places in the list of the array's groups
    points: range | Ints  # (N), in any order

    @classmethod
    def whole(cls, arrays: Arrays, layout: Layout, groups: list[Group]) -> "Part":
        """Of an analysis of this very array."""
        n_problems, n_components, n_points = layout.shape
        series = np.arange(n_problems * n_components).reshape(n_problems, n_components)
        return cls(arrays, series, np.arange(len(groups)), range(n_points))

    def skipped(self, shape: tuple[int, ...]) -> Skipped:
        """In the given array, which has this shape."""
        ends = np.cumsum(self.arrays.get("skipped", np.empty(0)), dtype=np.int64)
        series, starts = np.divmod(ends[::2], len(self.points))
        series, lengths = self.series.ravel()[series], ends[1::2] - ends[::2]
        if isinstance(self.points, range):
            starts = starts + self.points.start
        else:  # A run may come apart, so each point is one.
            runs, places = ranges(starts, lengths)
            series, starts, lengths = series[runs], self.points[places], np.ones_like(places)
        starts, lengths = (series * shape[2] + starts)[series >= 0], lengths[series >= 0]
        return Skipped.in_order(shape, starts, starts + lengths)

    def levels(self, shape: tuple[int, ...]) -> Levels | None:
        """In the given array, which has this shape and no other points. Other series have 1."""
        if "level_values" not in self.arrays:
            return None
        starts = np.cumsum(self.arrays["level_steps"], dtype=np.int64)
        values, n_points = self.arrays["level_values"], shape[2]
        n_profiles, found = starts[-1] // n_points + 1, self.series >= 0
        profile = np.full(shape[:2], n_profiles)
        profile.flat[self.series[found]] = self.arrays["level_profiles"][found]
        if (profile == n_profiles).any():
            starts, values = np.append(starts, n_profiles * n_points), np.append(values, 1.0)
        levels = Levels(profile, starts, values, n_points)
        if isinstance(self.points, range) or (np.diff(self.points) > 0).all():
            return levels
        table = levels.read(np.arange(levels.n_profiles), 0, n_points)
        return Levels.from_table(profile, table[:, np.argsort(self.points)])


def inspection_arrays(skipped: Skipped, levels: Levels | None) -> Arrays:
    """Ascending indices are kept as their differences, which are small."""
    ends = np.stack([skipped.starts, skipped.stops], 1).ravel()
    arrays = {"skipped": _narrow(np.diff(ends, prepend=0))}
    if levels is not None:
        arrays["level_profiles"] = _narrow(levels.profile)
        arrays["level_steps"] = _narrow(np.diff(levels.starts, prepend=0))
        arrays["level_values"] = levels.values
    return arrays


def _narrow(counts: NDArray[Any]) -> NDArray[Any]:
    return counts.astype(np.min_scalar_type(int(counts.max(initial=0))))


def checksum(arrays: Arrays) -> str:
    """What a result with these arrays has as its attribute ``record``."""
    return _digest(json.dumps(_packed(arrays)))


def stored(
    arrays: Arrays, layout: Layout, groups: list[Group], attrs: Mapping[str, Any]
) -> tuple[dict[str, xr.Variable], dict[str, xr.Variable]]:
    """The data variable for a result with these attributes, and a coordinate if it is very long."""
    labels = {f"labels_{axis}": each for axis, each in enumerate(_series_labels(layout))}
    frame = {name: each for name, each in labels.items() if each is not None}
    frame["shape"] = np.array(layout.series_shape, int)
    frame["groups"] = _group_labels(groups)
    if not _is_one_stretch([group.points for group in groups]):
        frame["order"] = np.diff(np.concatenate([group.points for group in groups]), prepend=0)
    own: dict[str, Any] = {
        "long_name": "what the analysis learnt of its data",
        "data_stamp": attrs["data_stamp"],
        "settings_stamp": stamps.settings_stamp(attrs),
        "checksum": attrs["record"],
        "content": json.dumps({"frame": _packed(frame), "arrays": _packed(arrays)}),
    }
    name = RECORD + _digest(json.dumps(own))
    own, coords = move_long_attrs(own)
    return {name: xr.Variable((), np.int8(0), own)}, coords


class Record(NamedTuple):
    """One that a result holds."""

    result: xr.Dataset
    attrs: Mapping[Any, Any]  # of its variable: see `stored`

    def placed(self, layout: Layout, groups: list[Group]) -> Part | None:
        """In an array, by its labels. None if they do not tell where."""
        try:
            content = json.loads(whole_attr(self.result, "content", self.attrs))
            frame, arrays = _unpacked(content["frame"]), _unpacked(content["arrays"])
        except (json.JSONDecodeError, KeyError, zlib.error):
            return None
        series = _series_places(frame, layout)
        places = places_among(frame["groups"], _group_labels(groups))
        if series is None or (places < 0).any():
            return None
        pieces = [groups[place].points for place in places]
        if "order" not in frame and _is_one_stretch(pieces):
            return Part(arrays, series, places, range(pieces[0][0], pieces[-1][-1] + 1))
        back = np.argsort(np.cumsum(frame["order"])) if "order" in frame else np.s_[:]
        return Part(arrays, series, places, np.concatenate(pieces)[back])


def records_in(result: xr.Dataset) -> list[Record]:
    return [
        Record(result, variable.attrs)
        for name, variable in result.variables.items()
        if str(name).startswith(RECORD) and "content" in variable.attrs
    ]


def _series_places(frame: Arrays, layout: Layout) -> Ints | None:
    sizes = layout.series_shape
    if len(sizes) != len(frame["shape"]):
        return None
    series = np.zeros((), np.int64)
    for axis, (size, labels) in enumerate(zip(sizes, _series_labels(layout), strict=True)):
        own = frame.get(f"labels_{axis}")
        if size == frame["shape"][axis] and (own is None or np.array_equal(own, labels)):
            places = np.arange(size)  # Labels that repeat leave the positions.
        elif own is None or labels is None:
            return None
        else:
            places = np.where(places_among(own, own) < 0, -1, places_among(own, labels))
        series = series[..., None]
        series = np.where((series < 0) | (places < 0), -1, series * size + places)
    return series.reshape(np.prod(frame["shape"][: len(layout.problem_dims)]), -1)


def _series_labels(layout: Layout) -> list[Any]:
    """For each dimension of series, the hashes of its labels, or None."""
    coords = data_labels(layout.data)
    return [
        hashes(loaded_labels(coords[dim]).values) if dim in coords else None
        for dim in layout.series_dims
    ]


def _group_labels(groups: list[Group]) -> Hashes:
    return hashes(np.array([f"{group.key} {len(group.points)}" for group in groups]))


def _is_one_stretch(pieces: list[range | Ints]) -> bool:
    return all(isinstance(piece, range) for piece in pieces) and all(
        left[-1] + 1 == right[0] for left, right in pairwise(pieces)
    )


def _packed(arrays: Arrays) -> dict[str, Any]:
    return {
        name: pack_array(value) if isinstance(value, np.ndarray) else {"json": value}
        for name, value in sorted(arrays.items())
    }


def _unpacked(packed: dict[str, Any]) -> Arrays:
    return {
        name: value["json"] if "json" in value else unpack_array(value)
        for name, value in packed.items()
    }


def _digest(text: str) -> str:
    return hashlib.blake2b(text.encode(), digest_size=6).hexdigest()
