"""The result Dataset in either layout, built from the engine's outcome."""

import math
from collections.abc import Callable
from functools import partial
from itertools import islice
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xcpsi._core.limits import require_room
from xcpsi._engine.outcome import Outcome, Pairs, change_numbers
from xcpsi._labelled.inputs.groups import Group
from xcpsi._labelled.inputs.labels import data_labels, loaded_labels, storable, take
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._labelled.inputs.names import new_names
from xcpsi._labelled.results import record, schema, stamps
from xcpsi._labelled.results.overflow import move_long_attrs
from xcpsi._labelled.results.schema import CHANGE, LABEL, LABEL_BEFORE, PAIR, Recorded
from xcpsi._lazy import apply, as_array, computed, is_lazy
from xcpsi._noise.storage import FORMAT

_BLANKS = {"i": -1, "f": np.nan, "b": False}
_SHOWN_FIRST = 6  # the data variables that xarray lists before it cuts a repr short
_STAMP_BYTES = 20  # a double and three 32-bit integers
_WHERE = {
    LABEL: "",
    LABEL_BEFORE: " before the change",
    schema.LABEL_LOW: " at the least location in the confidence interval",
    schema.LABEL_HIGH: " at the greatest location in the confidence interval",
}
Source = Callable[[Pairs], Any]


class Findings(NamedTuple):
    layout: Layout
    groups: list[Group]
    outcome: Any  # an Outcome, or a dask Delayed of one for a lazy result
    n_changes: int
    attrs: dict[str, Any]
    record: record.Arrays


def check_size(layout: Layout, form: str, tested: bool, located: bool, n_changes: int) -> None:
    """Refuse a grid that is too large, before it is allocated."""
    if form != "grid":
        return
    n_bytes = sum(np.dtype(spec.dtype).itemsize for spec in _specs(tested, located).values())
    n_bytes += _STAMP_BYTES
    if located:
        along = (label for label in data_labels(layout.data).values() if layout.dim in label.dims)
        n_bytes += sum(2 * getattr(label.dtype, "itemsize", 8) for label in along)
    n_problems, n_components, _ = layout.shape
    require_room(
        n_problems * n_changes * n_components * n_bytes / 8,
        f"A result of {n_problems} problems x {n_changes} changes x {n_components} components",
        'Pass layout="pairs", which holds the selected pairs alone.',
    )


def _specs(tested: bool, located: bool) -> dict[str, schema.Variable]:
    specs = schema.DETECTION | schema.STRETCHES | (schema.INFERENCE if tested else {})
    specs |= schema.LOCATION_INTERVAL | schema.BOUND if located else {}
    return {name: specs[name] for name in schema.PUBLIC if name in specs}


def build_result(findings: Findings, form: str) -> xr.Dataset:
    layout, by = findings.layout, findings.attrs.get("by")
    tested = "method" in findings.attrs
    located = tested and "window" not in findings.attrs
    marks = schema.MARKS if located else (LABEL, LABEL_BEFORE)
    recorded = _record(layout, findings.groups, form, marks)
    builder = _Grid(findings, recorded) if form == "grid" else _Pairs(findings, recorded)
    variables = _public_variables(builder, _specs(tested, located))
    coords = {"location": variables.pop("location")} | builder.own_coords()
    places = {
        LABEL: coords["location"],
        LABEL_BEFORE: builder.variable(itemgetter("location_before"), np.int64, False),
    }
    if located:
        places[schema.LABEL_LOW] = variables["location_low"]
        places[schema.LABEL_HIGH] = variables["location_high"]
    labels = {}
    for original, label in data_labels(layout.data).items():
        label = storable(label)
        title = label.attrs.get("long_name", original)
        typed = {schema.TIME_TYPE: str(label.dtype)} if label.dtype.kind in "mMO" else {}
        for mark in marks if layout.dim in label.dims and original != by else (LABEL,):
            taken = labels[original, mark] = builder.label(label, places[mark])
            described = {"long_name": f"{title}{_WHERE[mark]}", mark: original}
            taken.attrs = label.attrs | typed | described
            # A join fills in the data variables that a part lacks, but not its coordinates. Times
            # and text stay coordinates even so, as `fillna(0)` would fail on them.
            is_data = mark in (schema.LABEL_LOW, schema.LABEL_HIGH) and label.dtype.kind in "iuf"
            name = recorded.name(original) + schema.suffix_of(mark)
            (variables if is_data else coords)[name] = taken

    n_entries = variables["selected"].sizes[CHANGE if form == "grid" else PAIR]
    attrs = {"xcpsi_format": FORMAT, "layout": form, "n_entries": n_entries}
    attrs, long_attrs = move_long_attrs(attrs | recorded.to_attrs() | findings.attrs)
    of_pair = [coords["location"], variables["score"]]
    of_pair += [labels[key] for key in recorded.stamped_labels(by)]
    stamped = _stamps(builder, attrs, variables["selected"], of_pair)
    if findings.record:
        attrs["record"] = record.checksum(findings.record)
        carrier, long_record = record.stored(findings.record, layout, findings.groups, attrs)
        stamped, long_attrs = stamped | carrier, long_attrs | long_record
    # The stamps go into the part that a repr leaves out.
    first = dict(islice(variables.items(), _SHOWN_FIRST))
    return xr.Dataset(first | stamped | variables, coords | long_attrs, attrs)


def _record(layout: Layout, groups: list[Group], form: str, marks: tuple[str, ...]) -> Recorded:
    coords, dims = data_labels(layout.data), layout.series_dims
    along = {name for name, label in coords.items() if layout.dim in label.dims}
    reserved = schema.RESERVED | ({PAIR} if form == "pairs" else set())
    suffixes = [schema.suffix_of(mark) for mark in marks]
    # Where a dimension of series has labels of its own, the others along it only describe them.
    identifying = {
        name: loaded_labels(label)
        for name, label in coords.items()
        if label.ndim <= 1
        and (name in along or name in dims or not coords.keys() & set(label.dims))
    }
    labels = {
        name: schema.Label(
            [str(dim) for dim in label.dims],
            stamps.label_digest(identifying[name]) if name in identifying else None,
        )
        for name, label in coords.items()
    }
    return Recorded(
        layout.dim,
        layout.shape[2],
        layout.component_dims,
        layout.problem_dims,
        new_names(
            {name: suffixes if name in along else [""] for name in (*coords, *dims)}, reserved
        ),
        labels,
        layout.sizes(dims),
        stamps.data_stamp(layout, groups, identifying),
    )


class _Grid:
    """Variables along the problems' dimensions, `changepoint`, and the components' dimensions."""

    def __init__(self, findings: Findings, recorded: Recorded):
        self.findings, self.recorded = findings, recorded

    def variable(self, source: Source, dtype: type, by_component: bool = True) -> xr.Variable:
        layout, n_changes = self.findings.layout, self.findings.n_changes
        components = layout.component_dims if by_component else ()
        dims = (*self.recorded.names(layout.problem_dims), CHANGE, *self.recorded.names(components))
        shape = (*layout.sizes(layout.problem_dims), n_changes, *layout.sizes(components))
        flat = (layout.shape[0], n_changes, math.prod(layout.sizes(components)))
        data = apply(partial(_spread, source, dtype, flat, shape), self.findings.outcome)
        return xr.Variable(dims, as_array(data, shape, dtype))

    def own_coords(self) -> dict[str, xr.Variable]:
        return {}

    def label(self, label: xr.Variable, locations: xr.Variable) -> xr.Variable:
        """A coordinate of the data, at the locations if it lies along the sequence."""
        dim = self.recorded.dim
        # The sequence takes the name of what replaces it, as the data may use its own for another.
        dims = [CHANGE if name == dim else self.recorded.name(str(name)) for name in label.dims]
        label = xr.Variable(dims, label.data)
        if CHANGE not in dims:
            return label
        sizes = dict(label.sizes) | dict(locations.sizes)
        order = [*(name for name in sizes if name != CHANGE), CHANGE]
        along, places = label.set_dims(order).data, locations.set_dims(order).data
        taken = apply(take, along if is_lazy(places) else np.asarray(along), places)
        variable = xr.Variable(order, as_array(taken, tuple(sizes[n] for n in order), label.dtype))
        return variable.transpose(*locations.dims) if len(order) == locations.ndim else variable


def _spread(
    source: Source, dtype: type, flat: tuple[int, ...], shape: tuple[int, ...], outcome: Outcome
) -> Any:
    pairs = outcome.pairs
    grid: NDArray[Any] = np.full(flat, _BLANKS[np.dtype(dtype).kind], dtype)
    changes = change_numbers(pairs["problem"], pairs["location"])
    grid[pairs["problem"], changes, pairs["component"] if flat[2] > 1 else 0] = source(pairs)
    return grid.reshape(shape)


class _Pairs:
    """Every variable along `pair`, scalar labels too, so that a join can mislabel nothing."""

    def __init__(self, findings: Findings, recorded: Recorded):
        self.findings, self.recorded = findings, recorded
        self.pairs = computed(findings.outcome).pairs  # Only they tell the dimension's length.
        series = self.pairs["problem"] * findings.layout.shape[1] + self.pairs["component"]
        places = np.unravel_index(series, recorded.series_shape) if recorded.series_dims else ()
        self.places = dict(zip(recorded.series_dims, places, strict=True))

    def variable(self, source: Source, dtype: type, by_component: bool = True) -> xr.Variable:
        return xr.Variable(PAIR, np.full(len(self.pairs["location"]), source(self.pairs), dtype))

    def own_coords(self) -> dict[str, xr.Variable]:
        """What the grid tells by position."""
        changes = change_numbers(self.pairs["problem"], self.pairs["location"])
        coords = {CHANGE: xr.Variable(PAIR, changes, {"long_name": "rank of the location"})}
        for dim, places in self.places.items():
            if dim not in self.recorded.labels:
                attrs = {"long_name": f"position along {dim}", LABEL: dim}
                coords[self.recorded.name(dim)] = xr.Variable(PAIR, places, attrs)
        return coords

    def label(self, label: xr.Variable, locations: xr.Variable) -> xr.Variable:
        places = self.places | {self.recorded.dim: locations.values}
        taken = label.isel({dim: xr.Variable(PAIR, places[str(dim)]) for dim in label.dims})
        return xr.Variable(PAIR, np.broadcast_to(taken.values, locations.shape).copy())


def _public_variables(
    builder: _Grid | _Pairs, specs: dict[str, schema.Variable]
) -> dict[str, xr.Variable]:
    layout, variables = builder.findings.layout, {}
    units = layout.units.common or layout.data.attrs.get("units")
    for name, spec in specs.items():
        variables[name] = builder.variable(spec.source, spec.dtype, spec.by_component)
        variables[name].attrs["long_name"] = spec.long_name
        if spec.in_data_units and isinstance(units, str) and " since " not in units:
            variables[name].attrs["units"] = units
    return variables


def _stamps(
    builder: _Grid | _Pairs,
    attrs: dict[str, Any],
    selected: xr.Variable,
    of_pair: list[xr.Variable],
) -> dict[str, xr.Variable]:
    parts = (part.set_dims(selected.dims).data for part in of_pair)
    changes = as_array(apply(_pair_stamps, selected.data, *parts), selected.shape, np.int32)
    variables = {
        schema.CELL: builder.variable(partial(_cells, builder.findings.layout.shape), np.float64),
        schema.OF_PAIR: xr.Variable(selected.dims, changes),
        schema.OF_DATA: _constant(selected, attrs["data_stamp"]),
        schema.OF_SETTINGS: _constant(selected, stamps.settings_stamp(attrs)),
    }
    for name, variable in variables.items():
        variable.attrs["long_name"] = schema.STAMPS[name]
    return variables


def _cells(shape: tuple[int, int, int], pairs: Pairs) -> Any:
    return np.ravel_multi_index((pairs["problem"], pairs["component"], pairs["location"]), shape)


def _constant(like: xr.Variable, stamp: int) -> xr.Variable:
    """Lazy if `like` is, but to be read without running the analysis."""
    return xr.Variable(like.dims, np.full_like(like.data, stamp, dtype=np.int32))


def _pair_stamps(selected: Any, *of_pair: Any) -> Any:
    return np.where(selected, stamps.pair_stamps(*of_pair), _BLANKS["i"]).astype(np.int32)
