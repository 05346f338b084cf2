"""Whether a detection is the one that the detector has just made again."""

from typing import Any

import numpy as np
import xarray as xr

from xcpsi._engine.outcome import Outcome
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._labelled.results import schema
from xcpsi._labelled.results.schema import CHANGE, PAIR, Recorded
from xcpsi._lazy import is_lazy


def claimed_arrays(
    detection: xr.Dataset, recorded: Recorded, layout: Layout, form: str
) -> list[Any]:
    """The detection's locations, scores and mask, with their dimensions in their first order."""
    if form == "pairs":
        leading = sizes = {PAIR: detection.sizes.get(PAIR, -1)}
    else:
        leading = {recorded.name(dim): layout.data.sizes[dim] for dim in layout.problem_dims}
        leading[CHANGE] = detection.sizes.get(CHANGE, -1)
        sizes = leading | {recorded.name(d): layout.data.sizes[d] for d in layout.component_dims}
    arrays = []
    for name, expected in (("location", leading), ("score", leading), ("selected", sizes)):
        variable = detection.variables[name]
        if dict(variable.sizes) != expected:
            raise _refusal(f"its {name!r} has the sizes {dict(variable.sizes)}")
        arrays.append(variable.transpose(*expected).data)
    return arrays


def verified(form: str, locations: Any, scores: Any, selected: Any, outcome: Outcome) -> Outcome:
    if difference := difference_from(form, locations, scores, selected, outcome):
        raise _refusal(difference)
    return outcome


def difference_from(form: str, locations: Any, scores: Any, selected: Any, outcome: Outcome) -> str:
    """How a detection departs from the outcome; empty if it does not."""
    found, n_changes = outcome.pairs, np.size(locations)
    chosen = np.reshape(selected, (n_changes, -1 if n_changes else 0)) == 1
    changes, components = np.nonzero(chosen)
    claimed = np.ravel(locations)[changes]
    if not np.array_equal(np.unique(claimed), np.unique(found["location"])):
        return "its locations differ"
    same = np.array_equal(claimed, found["location"])
    if same and form == "grid":  # In the other layout, the labels say which they are.
        problems = changes // np.shape(locations)[-1]
        same = np.array_equal([problems, components], [found["problem"], found["component"]])
    if not same:
        return "its selected components differ"
    if not np.allclose(np.ravel(scores)[changes], found["score"], 1e-9, 1e-12):
        return "its scores differ"
    return ""


def compare_labels(result: xr.Dataset, detection: xr.Dataset) -> None:
    for name, label in result.coords.variables.items():
        theirs = detection.variables.get(name)
        if theirs is None or is_lazy(label.data) or is_lazy(theirs.data) or not label.size:
            continue
        if not label.broadcast_equals(theirs):
            raise _refusal(f"its {name!r} labels differ")


def compare_data(result: xr.Dataset, detection: xr.Dataset) -> None:
    now, then = (schema.recorded_layout(each.attrs).labels for each in (result, detection))
    for name in sorted(now.keys() & then.keys()):
        if then[name].digest not in (None, now[name].digest):
            raise _refusal(f"its {name!r} labels differ")


def _refusal(reason: str) -> ValueError:
    return ValueError(
        f"The detection is not what the detector yields on this data: {reason}. P-values for "
        "edited change points, or for those of other data, would be invalid. Run `infer` on the "
        "unedited detection and its own data, and select from the result afterwards."
    )
