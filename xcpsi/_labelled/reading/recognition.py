"""Whether an array is the one that a result comes from, told by its labels."""

import json
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._core.types import Bools, Ints
from xcpsi._labelled.inputs.groups import groups_of
from xcpsi._labelled.inputs.labels import data_labels, loaded_labels, places_among
from xcpsi._labelled.inputs.layout import layout_of, with_covariates
from xcpsi._labelled.reading.pair_list import Reading
from xcpsi._labelled.results import schema, stamps
from xcpsi._labelled.results.schema import LABEL, LABEL_BEFORE


class Candidate:
    """An array, with its labels under the names that they had in the analysis."""

    def __init__(self, reading: Reading, data: xr.DataArray | xr.Dataset):
        if not isinstance(data, xr.DataArray | xr.Dataset):
            raise TypeError(f"da={data!r:.60} is not an xarray object. Pass what was analysed.")
        self.reading, recorded = reading, reading.recorded
        if isinstance(data, xr.Dataset):
            data = with_covariates(data, json.loads(reading.attrs.get("covariates", "[]")))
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
            raise other_data(f"with the coordinate {self.by!r}")
        self.groups = groups_of(self.layout, self.by)

    def _other_dims(self, data: xr.DataArray | xr.Dataset) -> ValueError:
        own = (*self.reading.recorded.series_dims, self.reading.recorded.dim)
        return other_data(f"with the dimensions {own} where this has {tuple(data.dims)}")

    def _along(self) -> list[str]:
        recorded = self.reading.recorded
        return [name for name, label in recorded.labels.items() if label.dims == [recorded.dim]]

    def stamp(self) -> int:
        recorded = self.reading.recorded.labels
        names = [name for name, label in recorded.items() if label.digest is not None]
        if absent := [name for name in names if name not in self.labels]:
            raise other_data(f"with the coordinate {absent[0]!r}")
        labels = {self.names[name]: self.labels[name] for name in names}
        return stamps.data_stamp(self.layout, self.groups, labels)

    def check_labels(self) -> None:
        """For a result of one analysis. A grid names its series, so the array may have others."""
        recorded, n_points = self.reading.recorded, self.layout.shape[2]
        if n_points != recorded.n_locations:
            raise other_data(
                f"with {recorded.n_locations} points along {recorded.dim!r} where this has "
                f"{n_points}"
            )
        if self._along() and not self.labels.keys() & self._along():
            raise other_data(f"with the coordinate {self._along()[0]!r}")
        for name, (_, digest) in recorded.labels.items():
            compared = digest is not None and name in self.labels.keys() - recorded.series_dims
            if compared and stamps.label_digest(self.labels[name]) != digest:
                raise other_data(f"with other {name!r} labels")
        if self.reading.is_list and self.stamp() != recorded.data_stamp:
            raise other_data(f"with other series along {recorded.series_dims}")

    def pairs_of_its_parts(self) -> tuple[Bools, set[int], bool]:
        """For a joined result: the pairs of this array, and the stamps of the arrays within it.

        Last, whether the attributes are those of these pairs.
        """
        reading, own = self.reading, self.stamp()
        of_data = reading.column(schema.OF_DATA)
        parts, first = (
            stamps.distinct(reading.result.variables[schema.OF_DATA]),
            reading.recorded.data_stamp,
        )
        choices = [*({stamp} for stamp in (first, *parts)), parts, {first, *parts}]
        within = next((each for each in choices if stamps.sum_of_stamps(each) == own), None)
        if within is None:
            raise ValueError(
                "The result joins several analyses, and this array is neither the data of one of "
                "them nor that of all. Pass one part's own array. The whole is recognised if the "
                "parts shared `by`, and each has a pair in the result."
            )
        kept = np.isin(of_data, list(within))
        analyses = set(zip(of_data[kept], reading.column(schema.OF_SETTINGS)[kept], strict=True))
        if len(analyses) > len(set(of_data[kept])):
            raise ValueError(
                "The result joins analyses of the same data with different settings or noise. "
                "Select one of them."
            )
        is_first = own == first and analyses <= {(first, stamps.settings_stamp(reading.attrs))}
        return kept, within, is_first

    def has_the_same_series(self) -> bool:
        recorded = self.reading.recorded
        sizes = self.layout.series_shape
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
        found = places_among(wanted, points)
        if reading.is_one_analysis or not contiguous or (found < 0).any():
            raise other_data("with other labels at its changes")
        return found - locations


def _name_in(data: xr.DataArray | xr.Dataset, original: str, in_result: Hashable | None) -> str:
    """The array may have been renamed together with the result."""
    known = {*data.dims, *data.coords}
    return str(in_result) if original not in known and in_result in known else original


def other_data(how: str) -> ValueError:
    return ValueError(f"The result comes from other data, {how}. Pass the array that was analysed.")
