"""A result's pairs tied to the series and points of an array, which must be the result's own."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._core.types import Bools, Ints
from xcpsi._engine.outcome import count_changes
from xcpsi._engine.skipped import Skipped
from xcpsi._labelled.inputs.groups import Group
from xcpsi._labelled.inputs.labels import loaded_labels, places_among
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._labelled.reading.pair_list import Reading
from xcpsi._labelled.reading.parts import parts_of
from xcpsi._labelled.reading.recognition import Candidate, other_data
from xcpsi._labelled.results import schema, stamps
from xcpsi._labelled.results.record import Part
from xcpsi._noise.axes import label_key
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
    parts: list[Part]  # the records of the analyses of this array; no two share a value of it
    skipped: Skipped  # by all of them
    is_recorded: bool  # whether the result's attributes describe the analysis of these pairs
    is_whole: bool  # whether the array also has all of that analysis's series, in their order

    @property
    def skips(self) -> bool:
        return len(self.skipped.starts) > 0


def tie(result: xr.Dataset, data: xr.DataArray | xr.Dataset, needs_inference: bool = False) -> Tied:
    """Of a joined result, the array may be that of one part, or that of all parts together."""
    reading = Reading(result, needs_inference)
    array = Candidate(reading, data)
    if reading.is_one_analysis:
        array.check_labels()
        kept, is_recorded = np.ones(reading.n_pairs, bool), True
        data_stamps = {reading.recorded.data_stamp}
    else:
        kept, data_stamps, is_recorded = array.pairs_of_its_parts()
    series, covered = _match_series(reading, array, kept)

    columns = {"series": series[kept], "verdict": reading.verdicts()[kept]}
    for name in filter(reading.covers, schema.PUBLIC):
        values = reading.column(name)[kept].astype(float)  # NaN if a joined part lacked it
        whole = name in _INDICES and np.isfinite(values).all()
        columns[name] = values.astype(np.int64) if whole else values
    pairs = pd.DataFrame(columns, np.flatnonzero(kept)).drop(columns="selected")
    if not (reading.is_one_analysis and reading.stamped):
        pairs[[name for name in _INDICES if name in pairs]] += array.offsets(pairs)[:, None]
    if pairs.duplicated(["series", "location"]).any() or _has_grown(reading, array, pairs):
        raise ValueError(
            "The result holds more pairs than the analysis of one array found, as after a join of "
            "results with the same labels. Pass one of the parts, with its own array."
        )
    is_whole = is_recorded and array.has_the_same_series()
    parts = parts_of(reading, array, data_stamps, series, covered)
    recorded = (parts, _skipped(parts, array.layout.shape), is_recorded, is_whole)
    return Tied(array.layout, array.by, array.groups, pairs, covered, reading, *recorded)


def _skipped(parts: list[Part], shape: tuple[int, ...]) -> Skipped:
    runs = [np.stack(part.skipped(shape)[1:]) for part in parts]
    return Skipped.in_order(shape, *np.hstack([np.empty((2, 0), np.int64), *runs]))


def _has_grown(reading: Reading, array: Candidate, pairs: pd.DataFrame) -> bool:
    """Arrays that differ in their values alone give the same stamps, so only this tells."""
    if not reading.is_one_analysis or "n_entries" not in reading.attrs:
        return False
    series, locations = (pairs[name].to_numpy() for name in ("series", "location"))
    n_changes = count_changes(series // array.layout.shape[1], locations)
    return bool((len(pairs) if reading.is_list else n_changes) > reading.attrs["n_entries"])


def _match_series(reading: Reading, array: Candidate, kept: Bools) -> tuple[Ints, Ints]:
    """The series of each pair, right for the kept ones, and all that the result covers."""
    series, covered = np.zeros(reading.n_pairs, np.int64), xr.Variable((), 0)
    for dim in reading.recorded.series_dims:
        size = array.layout.data.sizes[array.names[dim]]
        of_pairs, of_cells = _match_dim(reading, array, dim, size)
        if (of_pairs[kept] < 0).any():
            raise other_data(f"whose series along {dim!r} cannot be found in this by their labels")
        series = series * size + of_pairs
        covered = (covered * size + of_cells).where(of_cells >= 0)
    if reading.is_list:  # It has no trace of a series without changes, so the stamp vouches.
        return series, np.arange(array.layout.shape[0] * array.layout.shape[1])
    return series, np.unique(covered.values[covered.notnull().values]).astype(np.int64)


def _match_dim(reading: Reading, array: Candidate, dim: str, size: int) -> tuple[Ints, xr.Variable]:
    """The place along one of the array's dimensions: of each pair, and of each cell of a grid."""
    name, was_labelled = reading.label_name(dim), dim in reading.recorded.labels
    if not was_labelled:
        return _match_positions(reading, dim, size)
    if dim not in array.labels:
        raise other_data(f"with the coordinate {dim!r}")
    known = _keys(array.labels[dim])
    if name is not None and len(set(known)) == size:
        label = reading.result.variables[name]
        wanted = _keys(label)
        places = places_among(wanted, known)
        # A grid names its series, so all that it names must be there.
        if reading.is_one_analysis and len(absent := wanted[places < 0]):
            raise other_data(f"with {listing(dict.fromkeys(absent))} along {dim!r}")
        of_cells = xr.Variable(label.dims, places.reshape(label.shape))
        return reading.of_pairs(of_cells), of_cells
    # Labels that repeat or were dropped leave the positions, if the array's are as they were.
    if reading.recorded.labels[dim].digest not in (None, stamps.label_digest(array.labels[dim])):
        raise other_data(f"with other {dim!r} labels")
    return _match_positions(reading, dim, size)


def _match_positions(reading: Reading, dim: str, size: int) -> tuple[Ints, xr.Variable]:
    recorded, name = reading.recorded, reading.recorded.name(dim)
    places = reading.original_places(dim)
    if places is not None:
        fits = size == recorded.series_shape[recorded.series_dims.index(dim)]
    else:
        places = reading.places.get(name)
        fits = not reading.stamped or dim not in recorded.labels
        if reading.is_list and fits and reading.covers(label := reading.label_name(dim)):
            places = reading.column(label).astype(np.int64)
    fits &= reading.is_list or reading.result.sizes.get(name) == size
    if places is None or not fits:
        raise ValueError(
            f"The result and the data differ along {dim!r}, and no labels match them up. Pass the "
            "whole result with the array that was analysed, and narrow a plot with `components`."
        )
    return places, xr.Variable(name, np.arange(size))


def _keys(label: xr.Variable) -> Any:
    values = loaded_labels(label).values.ravel()
    return np.array([label_key(each) for each in pd.Index(values)], dtype=object)
