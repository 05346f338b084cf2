"""A result's pairs tied to the series and points of an array, which must be the result's own."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._core.types import Bools, Ints
from xcpsi._labelled import schema, stamps
from xcpsi._labelled.groups import Group, groups_of, label_key
from xcpsi._labelled.labels import data_labels, loaded_labels
from xcpsi._labelled.layout import Layout, layout_of
from xcpsi._labelled.reading import Reading
from xcpsi._labelled.schema import LABEL, LABEL_BEFORE
from xcpsi._warn import listing

_INDICES = ("location", *schema.STRETCHES, *schema.LOCATION_INTERVAL)


class Tied(NamedTuple):
    layout: Layout  # of the array, with its dimensions in the result's order
    by: str | None
    groups: list[Group]
    # A row for each pair, under its number in the reading: ``series`` (problem * D + component),
    # ``verdict`` (NaN for a detection), and the result's variables, with indices into this array.
    pairs: pd.DataFrame
    series: Ints  # those that the result still covers
    reading: Reading
    skips: bool  # whether the analysis skipped outliers
    is_recorded: bool  # whether the result's attributes describe the analysis of these pairs
    is_whole: bool  # whether the array also has all of that analysis's series, in their order


def tie(result: xr.Dataset, data: xr.DataArray | xr.Dataset, needs_inference: bool = False) -> Tied:
    """Of a joined result, the array may be that of one part, or that of all parts together."""
    reading = Reading(result, needs_inference)
    array = _Array(reading, data)
    if reading.is_one_analysis:
        array.check_labels()
        kept, is_recorded = np.ones(reading.n_pairs, bool), True
    else:
        kept, is_recorded = array.pairs_of_its_parts()
    series, covered = _match_series(reading, array, kept)

    columns = {"series": series, "verdict": reading.verdicts()[kept]}
    for name in filter(reading.covers, schema.PUBLIC):
        values = reading.column(name)[kept].astype(float)  # NaN if a joined part lacked it
        whole = name in _INDICES and np.isfinite(values).all()
        columns[name] = values.astype(np.int64) if whole else values
    pairs = pd.DataFrame(columns, np.flatnonzero(kept)).drop(columns="selected")
    if not (reading.is_one_analysis and reading.stamped):
        pairs[[name for name in _INDICES if name in pairs]] += array.offsets(pairs)[:, None]
    if pairs.duplicated(["series", "location"]).any():
        raise ValueError(
            "The result holds some pairs more than once, so it is not that of one array. Select "
            "one of the parts that were joined."
        )
    is_whole = is_recorded and array.has_the_same_series()
    flags = (_skips(reading, kept), is_recorded, is_whole)
    return Tied(array.layout, array.by, array.groups, pairs, covered, reading, *flags)


def _skips(reading: Reading, kept: Bools) -> bool:
    if reading.is_one_analysis or not kept.any():
        return bool(reading.attrs.get("outliers") == "skip")
    skips = reading.column(schema.OF_SETTINGS)[kept] % 2 == 1
    if skips.any() != skips.all():
        raise ValueError(
            "The result joins analyses that skipped outliers with analyses that kept them. Pass "
            "the array of one part at a time."
        )
    return bool(skips.all())


class _Array:
    """The array, with its labels under the names that they had in the analysis."""

    def __init__(self, reading: Reading, data: xr.DataArray | xr.Dataset):
        if not isinstance(data, xr.DataArray | xr.Dataset):
            raise TypeError(f"da={data!r:.60} is not an xarray object. Pass what was analysed.")
        self.reading, recorded = reading, reading.recorded
        self.names = {
            original: _name_in(data, original, reading.label_name(original))
            for original in (recorded.dim, *recorded.series_dims, *recorded.labels)
        }
        dims = [self.names[dim] for dim in recorded.series_dims]
        selected_away = [dim for dim in dims if dim in data.coords and not data[dim].ndim]
        data = data.expand_dims(selected_away) if selected_away else data
        stacked = ["component"] if isinstance(data, xr.Dataset) else []
        present = {*data.dims, *stacked}
        if not present >= {self.names[recorded.dim], *dims}:
            raise self._other_dims(data)
        n_problem_dims = len(recorded.problem_dims)
        layout = layout_of(data, self.names[recorded.dim], dims[n_problem_dims:])
        if set(layout.problem_dims) != set(dims[:n_problem_dims]):
            raise self._other_dims(layout.data)
        self.layout = replace(layout, problem_dims=tuple(dims[:n_problem_dims]))
        coords = data_labels(layout.data)
        self.labels = {
            original: coords[name] for original, name in self.names.items() if name in coords
        }
        self.by = None if reading.by is None else self.names.get(reading.by, reading.by)
        if self.by is not None and self.by not in coords:
            raise _other_data(f"with the coordinate {self.by!r}")
        self.groups = groups_of(self.layout, self.by)

    def _other_dims(self, data: xr.DataArray | xr.Dataset) -> ValueError:
        own = (*self.reading.recorded.series_dims, self.reading.recorded.dim)
        return _other_data(f"with the dimensions {own} where this has {tuple(data.dims)}")

    def _along(self) -> list[str]:
        recorded = self.reading.recorded
        return [name for name, label in recorded.labels.items() if label.dims == [recorded.dim]]

    def stamp(self) -> int:
        recorded = self.reading.recorded.labels
        names = [name for name, label in recorded.items() if label.digest is not None]
        if absent := [name for name in names if name not in self.labels]:
            raise _other_data(f"with the coordinate {absent[0]!r}")
        labels = {self.names[name]: self.labels[name] for name in names}
        return stamps.data_stamp(self.layout, self.groups, labels)

    def check_labels(self) -> None:
        """For a result of one analysis. A grid names its series, so the array may have others."""
        recorded, n_points = self.reading.recorded, self.layout.shape[2]
        if n_points != recorded.n_locations:
            raise _other_data(
                f"with {recorded.n_locations} points along {recorded.dim!r} where this has "
                f"{n_points}"
            )
        if self._along() and not self.labels.keys() & self._along():
            raise _other_data(f"with the coordinate {self._along()[0]!r}")
        for name, (_, digest) in recorded.labels.items():
            compared = digest is not None and name in self.labels.keys() - recorded.series_dims
            if compared and stamps.label_digest(self.labels[name]) != digest:
                raise _other_data(f"with other {name!r} labels")
        if self.reading.is_list and self.stamp() != recorded.data_stamp:
            raise _other_data(f"with other series along {recorded.series_dims}")

    def pairs_of_its_parts(self) -> tuple[Bools, bool]:
        """For a joined result: the pairs of this array, and whether the attributes are theirs."""
        reading, own = self.reading, self.stamp()
        of_data = reading.column(schema.OF_DATA)
        parts, first = (
            stamps.distinct(reading.result.variables[schema.OF_DATA]),
            reading.recorded.data_stamp,
        )
        if own in {first, *parts}:
            kept = of_data == own
        elif own in (stamps.sum_of_stamps(parts), stamps.sum_of_stamps({first, *parts})):
            kept = np.ones(len(of_data), bool)
        else:
            raise ValueError(
                "The result joins several analyses, and this array is neither the data of one of "
                "them nor that of all. Pass one part's own array. The whole is recognised if the "
                "parts shared `by`, and each has a pair in the result."
            )
        analyses = set(zip(of_data[kept], reading.column(schema.OF_SETTINGS)[kept], strict=True))
        if len(analyses) > len(set(of_data[kept])):
            raise ValueError(
                "The result joins analyses of the same data with different settings or noise. "
                "Select one of them."
            )
        return kept, own == first and analyses <= {(first, stamps.settings_stamp(reading.attrs))}

    def has_the_same_series(self) -> bool:
        recorded = self.reading.recorded
        sizes = self.layout.sizes((*self.layout.problem_dims, *self.layout.component_dims))
        return (not recorded.series_shape or sizes == recorded.series_shape) and all(
            recorded.labels[dim].digest in (None, stamps.label_digest(self.labels[dim]))
            for dim in recorded.labels.keys() & self.labels.keys() & set(recorded.series_dims)
        )

    def offsets(self, pairs: pd.DataFrame) -> Ints:
        """How much further on than in its own analysis each pair's labels stand in this array."""
        reading, locations = self.reading, pairs["location"].to_numpy()
        previous = np.full(self.layout.shape[2], -1)
        for group in self.groups:
            previous[np.asarray(group.points[1:], np.int64)] = group.points[:-1]
        ours, theirs = [], []
        for original in self.labels.keys() & self._along():
            values = loaded_labels(self.labels[original]).values
            for mark, there in ((LABEL, values), (LABEL_BEFORE, values[previous])):
                if reading.covers(name := reading.label_name(original, mark)):
                    ours.append(reading.column(name)[pairs.index])
                    theirs.append(there)
        wanted = np.broadcast_to(stamps.combined_hashes(ours), len(pairs))
        points = np.broadcast_to(stamps.combined_hashes(theirs), len(previous))
        inside = (locations >= 0) & (locations < len(points))
        if inside.all() and (points[locations] == wanted).all():
            return np.zeros(len(pairs), np.int64)
        # The stretches move with the location only where the groups are not interleaved.
        contiguous = all(isinstance(group.points, range) for group in self.groups)
        found = _places(wanted, points)
        if reading.is_one_analysis or not contiguous or (found < 0).any():
            raise _other_data("with other labels at its changes")
        return found - locations


def _name_in(data: xr.DataArray | xr.Dataset, original: str, in_result: Hashable | None) -> str:
    """The array may have been renamed together with the result."""
    known = {*data.dims, *data.coords}
    return str(in_result) if original not in known and in_result in known else original


def _places(wanted: Any, known: Any) -> Ints:
    """The place of each wanted value among the known; -1 if it is absent or is there twice."""
    single = np.flatnonzero(~pd.Index(known).duplicated(keep=False))
    return np.append(single, -1)[pd.Index(known)[single].get_indexer(wanted)]


def _match_series(reading: Reading, array: _Array, kept: Bools) -> tuple[Ints, Ints]:
    """The series of each kept pair, and all the series that the result covers."""
    series, covered = np.zeros(kept.sum(), np.int64), xr.Variable((), 0)
    for dim in reading.recorded.series_dims:
        size = array.layout.data.sizes[array.names[dim]]
        of_pairs, of_cells = _match_dim(reading, array, dim, size)
        if (of_pairs[kept] < 0).any():
            raise _other_data(f"whose series along {dim!r} cannot be found in this by their labels")
        series = series * size + of_pairs[kept]
        covered = (covered * size + of_cells).where(of_cells >= 0)
    if reading.is_list:  # It has no trace of a series without changes, so the stamp vouches.
        return series, np.arange(array.layout.shape[0] * array.layout.shape[1])
    return series, np.unique(covered.values[covered.notnull().values]).astype(np.int64)


def _match_dim(reading: Reading, array: _Array, dim: str, size: int) -> tuple[Ints, xr.Variable]:
    """The place along one of the array's dimensions: of each pair, and of each cell of a grid."""
    name, own_name = reading.label_name(dim), reading.recorded.name(dim)
    original, recorded = reading.original_places(dim), reading.recorded
    if name is not None and dim in array.labels:
        label = reading.result.variables[name]
        known, wanted = _keys(array.labels[dim]), _keys(label).reshape(label.shape)
        if len(set(known)) == size:
            places = xr.Variable(label.dims, _places(wanted.ravel(), known).reshape(label.shape))
            # A grid names its series, so all that it names must be there.
            if reading.is_one_analysis and len(absent := wanted[places.values < 0]):
                raise _other_data(f"with {listing(dict.fromkeys(absent))} along {dim!r}")
            return reading.of_pairs(places), places
        # Labels that repeat leave the positions, which hold if the array's are as they were.
        digest = recorded.labels[dim].digest if dim in recorded.labels else None
        unchanged = np.array_equal(wanted, known) or digest == stamps.label_digest(
            array.labels[dim]
        )
    else:
        unchanged = name is None or dim not in recorded.labels
    if original is not None:
        unchanged &= size == recorded.series_shape[recorded.series_dims.index(dim)]
    whole = reading.is_list or reading.result.sizes.get(own_name) == size
    if original is None and reading.is_list and dim not in recorded.labels and name is not None:
        original = reading.column(name).astype(np.int64)
    of_pairs = reading.places.get(own_name) if original is None else original
    if not (unchanged and whole) or of_pairs is None:
        raise ValueError(
            f"The result and the data differ along {dim!r}, and no labels match them up. Pass the "
            "whole result with the array that was analysed, and narrow a plot with `components`."
        )
    return of_pairs, xr.Variable(own_name, np.arange(size))


def _keys(label: xr.Variable) -> Any:
    values = loaded_labels(label).values.ravel()
    return np.array([label_key(each) for each in pd.Index(values)], dtype=object)


def _other_data(how: str) -> ValueError:
    return ValueError(f"The result comes from other data, {how}. Pass the array that was analysed.")
