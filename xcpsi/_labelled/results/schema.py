"""The variables of a result, and what its attributes say of its layout."""

import json
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

CHANGE, PAIR = "changepoint", "pair"
LAYOUTS = ("grid", "pairs")


class Variable(NamedTuple):
    long_name: str
    source: Callable[[Mapping[str, Any]], Any]  # from the pairs of an engine Outcome
    dtype: type = np.float64
    by_component: bool = True
    in_data_units: bool = False


def _probability(log_name: str, arrays: Mapping[str, Any]) -> Any:
    return np.exp(arrays[log_name])


def _log10_p(arrays: Mapping[str, Any]) -> Any:
    return arrays["log_p"] / np.log(10)


def _selected(arrays: Mapping[str, Any]) -> Any:
    return np.ones(len(arrays["location"]), bool)


def _indices(**long_names: str) -> dict[str, Variable]:
    return {name: Variable(text, itemgetter(name), np.int64) for name, text in long_names.items()}


DETECTION = {
    "location": Variable(
        "index of the first point after the change", itemgetter("location"), np.int64, False
    ),
    "score": Variable("value of the detection statistic", itemgetter("score"), by_component=False),
    "selected": Variable("whether the component changes", _selected, np.bool_),
}
STRETCHES = _indices(
    before_start="index of the first point of the stretch before the change",
    before_stop="index after the last point of the stretch before the change",
    after_start="index of the first point of the stretch after the change",
    after_stop="index after the last point of the stretch after the change",
)
LOCATION_INTERVAL = _indices(
    location_low="least location in the confidence interval",
    location_high="greatest location in the confidence interval",
)
INFERENCE = {
    "effect": Variable("mean after minus mean before", itemgetter("effect"), in_data_units=True),
    "std_error": Variable(
        "standard error of the effect", itemgetter("std_error"), in_data_units=True
    ),
    "p_value": Variable("selective p-value", partial(_probability, "log_p")),
    "log10_p_value": Variable("log10 of the selective p-value", _log10_p),
    "ci_low": Variable(
        "lower end of the selective confidence interval", itemgetter("ci_low"), in_data_units=True
    ),
    "ci_high": Variable(
        "upper end of the selective confidence interval", itemgetter("ci_high"), in_data_units=True
    ),
    "p_naive": Variable("p-value that ignores the selection", partial(_probability, "log_p_naive")),
}
BOUND = {
    "by_bound": Variable(
        "whether the p-value is the bound's, and not the conditional one",
        itemgetter("by_bound"),
        np.bool_,
    )
}
ADJUSTED = "p_adjusted"
PUBLIC = (*DETECTION, *INFERENCE, ADJUSTED, *LOCATION_INTERVAL, *STRETCHES, *BOUND)

# See `stamps`.
CELL, OF_PAIR, OF_DATA, OF_SETTINGS = (
    "xcpsi_cell",
    "xcpsi_pair",
    "xcpsi_data",
    "xcpsi_settings",
)
STAMPS = {
    CELL: "flat index of the pair's series and location in the analysed array",
    OF_PAIR: "checksum of the pair's location, score and labels",
    OF_DATA: "checksum of the analysed array's labels",
    OF_SETTINGS: "checksum of the settings and the noise model",
}
# See `record`. The name of its variable goes on with a checksum.
RECORD, FIRST_WITH_RECORD = "xcpsi_record_", 3
RESERVED = frozenset({CHANGE, *PUBLIC, *STAMPS})

# Attributes of a label, by which it is known under any name. They name the coordinate of the data
# that it holds: at the location, at the point before, or at the ends of the location's interval.
LABEL, LABEL_BEFORE = "xcpsi_label", "xcpsi_label_before"
LABEL_LOW, LABEL_HIGH = "xcpsi_label_low", "xcpsi_label_high"
MARKS = (LABEL, LABEL_BEFORE, LABEL_LOW, LABEL_HIGH)
# Attribute of times: files choose their own resolution.
TIME_TYPE = "xcpsi_dtype"


def suffix_of(mark: str) -> str:
    """What the name of a label with this mark adds to the coordinate's."""
    return mark.removeprefix(LABEL)


class Label(NamedTuple):
    """A coordinate of the analysed array."""

    dims: list[str]
    digest: int | None  # for those that identify the array, by which it is recognised


class Recorded(NamedTuple):
    """The layout of the analysed array, under its own names."""

    dim: str
    n_locations: int
    component_dims: tuple[str, ...]
    problem_dims: tuple[str, ...]
    renamed: dict[str, str]  # the names that the result could not keep
    labels: dict[str, Label]
    series_shape: tuple[int, ...]  # empty if unknown
    data_stamp: int

    @property
    def series_dims(self) -> tuple[str, ...]:
        return (*self.problem_dims, *self.component_dims)

    def name(self, original: str) -> str:
        """What the result calls a dimension or coordinate of the data."""
        return self.renamed.get(original, original)

    def names(self, originals: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(map(self.name, originals))

    def stamped_labels(self, by: str | None) -> list[tuple[str, str]]:
        """The (coordinate, marking attribute) of each label that a pair's stamp covers."""
        keys = []
        for name, label in self.labels.items():
            if label.dims == [self.dim]:
                keys += [(name, LABEL)] if name == by else [(name, LABEL), (name, LABEL_BEFORE)]
            elif label.dims in ([], [name]):
                keys.append((name, LABEL))
        return keys

    def to_attrs(self) -> dict[str, str | int]:
        return {
            name: value if isinstance(value, str | int) else json.dumps(value, sort_keys=True)
            for name, value in self._asdict().items()
        }


def recorded_layout(attrs: Mapping[Hashable, Any]) -> Recorded:
    """From attributes of the present format. A join may have dropped those that conflicted."""
    labels = json.loads(attrs.get("labels", "{}"))
    return Recorded(
        attrs["dim"],
        int(attrs.get("n_locations", 0)),
        tuple(json.loads(attrs["component_dims"])),
        tuple(json.loads(attrs["problem_dims"])),
        json.loads(attrs["renamed"]),
        {name: Label(*label) for name, label in labels.items()},
        tuple(json.loads(attrs.get("series_shape", "[]"))),
        int(attrs.get("data_stamp", 0)),
    )
