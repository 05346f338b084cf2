"""The variables of a result, and what its attributes say of its layout."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xcpsi._noise.storage import check_format

CHANGE = "changepoint"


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
ADJUSTED = "p_adjusted"
RESERVED = frozenset({CHANGE, ADJUSTED, *DETECTION, *STRETCHES, *INFERENCE, *LOCATION_INTERVAL})


class Recorded(NamedTuple):
    """The layout of the analysed array, under its own names."""

    dim: str
    n_locations: int
    component_dims: tuple[str, ...]
    problem_dims: tuple[str, ...]
    renamed: dict[str, str]  # the names that clashed with the result's own

    def name(self, original: str) -> str:
        """What the result calls a dimension or coordinate of the data."""
        return self.renamed.get(original, original)

    def names(self, originals: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(map(self.name, originals))

    def to_attrs(self) -> dict[str, str | int]:
        return {
            name: value if isinstance(value, str | int) else json.dumps(value)
            for name, value in self._asdict().items()
        }


def recorded_layout(result: xr.Dataset, needs_inference: bool = False) -> Recorded:
    """Check that the Dataset is a result, and read its layout."""
    attrs = result.attrs
    needed = [*DETECTION, *(INFERENCE if needs_inference else ())]
    if "xcpsi_format" in attrs:
        check_format(attrs["xcpsi_format"], "The result")
    absent = [name for name in ("xcpsi_format", "noise", *Recorded._fields) if name not in attrs]
    if absent := absent + [name for name in needed if name not in result.variables]:
        makers = "da.cpsi.infer" if needs_inference else "da.cpsi.detect or da.cpsi.infer"
        raise ValueError(
            f"The Dataset lacks {absent[0]!r}, so it is not a whole result of {makers}. Use the "
            "Dataset which that call returned, with its attributes."
        )
    components, problems = (tuple(json.loads(attrs[name])) for name in Recorded._fields[2:4])
    renamed = json.loads(attrs["renamed"])
    return Recorded(attrs["dim"], int(attrs["n_locations"]), components, problems, renamed)
