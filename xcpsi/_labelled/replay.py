"""An analysis made again from what its result records, and inference for an earlier detection."""

import json
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xcpsi._core.window.methods import METHODS
from xcpsi._engine.outcome import Outcome
from xcpsi._labelled.analysis import Testing, analyse, find
from xcpsi._labelled.inputs.groups import by_group, groups_of
from xcpsi._labelled.inputs.layout import ComponentDim, Layout, layout_of
from xcpsi._labelled.inputs.settings import OF_BACKGROUND, Settings, from_attrs
from xcpsi._labelled.preparation.background import keywords
from xcpsi._labelled.preparation.background.taking import Frame
from xcpsi._labelled.preparation.prepare import ESTIMATED, Prepared, prepare
from xcpsi._labelled.reading.migration import opened
from xcpsi._labelled.reading.ties import Tied
from xcpsi._labelled.results import schema, stamps
from xcpsi._labelled.results.building import build_result
from xcpsi._labelled.results.overflow import whole_attr
from xcpsi._labelled.results.record import Part, records_in
from xcpsi._labelled.results.schema import CHANGE, PAIR, Recorded
from xcpsi._lazy import apply, computed, is_lazy
from xcpsi._noise import storage
from xcpsi._noise.noise import Noise
from xcpsi._warn import warn

# Where the settings came from: a replay is given what the first run estimated or calibrated.
_SOURCES = ("noise_source", "derived")


def recorded_noise(result: xr.Dataset) -> Noise:
    result = opened(result)
    marks = result.variables.get(schema.OF_SETTINGS)
    if marks is not None and stamps.distinct(marks) - {stamps.settings_stamp(result.attrs)}:
        raise _not_the_first("noise model")
    return _noise_in(result)


def _noise_in(result: xr.Dataset) -> Noise:
    if "noise" not in result.attrs:
        raise _not_the_first("noise model")
    text = whole_attr(result, "noise")
    return Noise._from_model(storage.loads(text, "The result's noise attribute"))


def _not_the_first(what: str) -> ValueError:
    return ValueError(
        f"The result does not record the {what} of all its pairs: it joins analyses that differ, "
        "or its attributes were changed. Use the result of each analysis as it was returned."
    )


def _settings_in(result: xr.Dataset) -> Settings:
    return from_attrs({name: whole_attr(result, str(name)) for name in result.attrs})


def prepared_again(tied: Tied) -> Prepared:
    """The work that made a result, on the array that it is tied to."""
    if not tied.is_recorded:
        raise _not_the_first("settings and the noise")
    result = tied.reading.result
    settings = _settings_in(result)._replace(by=tied.by)
    if not tied.is_whole:  # Its penalties belong to the problems by position.
        settings = settings._replace(penalty=None)
    if not tied.skips:  # Under today's rules, a result of an old format might lose points.
        settings = settings._replace(outliers="keep")
    return _prepare(result, tied.layout, settings, next(iter(tied.parts), None))


def _own_part(result: xr.Dataset, layout: Layout, settings: Settings) -> Part | None:
    """The record of the analysis that the attributes describe, if it is one of this array."""
    for record in records_in(result):
        if record.attrs["checksum"] == result.attrs.get("record"):
            part = record.placed(layout, groups_of(layout, settings.by))
            if part is not None and (*part.series.shape, len(part.points)) == layout.shape:
                return part if (part.series >= 0).all() else None
    return None


def _prepare(
    result: xr.Dataset, layout: Layout, settings: Settings, earlier: Part | None
) -> Prepared:
    method, confidence = result.attrs.get("method", ""), result.attrs.get("confidence", 0.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # The analysis itself has given them.
        noise = _noise_in(result)
        return prepare(layout, settings, noise, METHODS.get(method), confidence, False, earlier)


def infer_from_detection(
    data: xr.DataArray | xr.Dataset,
    detection: xr.Dataset,
    given: Settings,
    noise: Noise | None,
    component_dim: ComponentDim,
    testing: Testing,
    progress: bool | None,
    form: str | None = None,
) -> xr.Dataset:
    """`form` is the user's ``layout``, by default the detection's."""
    detection = opened(detection)
    recorded, own_form = schema.recorded_layout(detection.attrs), detection.attrs.get("layout")
    settings, own_noise = _settings_in(detection), _noise_in(detection)
    layout = _layout_for(data, recorded, settings)
    conflicts = _conflicts(given, settings, layout)
    if noise is not None and noise != own_noise:
        conflicts.append("noise")
    if (
        component_dim is not None
        and layout_of(layout.data, layout.dim, component_dim).component_dims
        != layout.component_dims
    ):
        conflicts.append("component_dim")
    if conflicts:
        raise ValueError(
            f"{conflicts[0]} differs from the detection's own, which `infer` must use. Leave it "
            f"out, or start afresh with infer({recorded.dim!r}, ...)."
        )
    splits = [name for name, method in METHODS.items() if method.hold_out]
    if (testing.method in splits) != (detection.attrs.get("method") in splits):
        raise ValueError(
            f"method={testing.method!r} cannot test this detection: data splitting detects on half "
            f"of the points, and the other methods on all. Call infer({recorded.dim!r}, "
            f"method={testing.method!r}, ...) instead."
        )

    own_form = own_form or "grid"
    form = own_form if form is None else form
    claimed = _claimed_arrays(detection, recorded, layout, own_form)
    earlier = _own_part(detection, layout, settings)
    findings = find(layout, settings, own_noise, testing, progress, form, earlier)
    sources = {name: detection.attrs[name] for name in _SOURCES if name in detection.attrs}
    findings = findings._replace(attrs=findings.attrs | sources)
    # With a window and nothing learnt of the data, every release finds the same changes.
    is_old = detection.attrs["xcpsi_format"] < schema.FIRST_WITH_RECORD
    if is_old and (settings.window is None or findings.record):
        if difference := _difference(own_form, *map(computed, (*claimed, findings.outcome))):
            _compare_data(build_result(findings, form), detection)
            return _analysed_anew(detection, difference, layout, testing, progress, form)
    else:
        checked = apply(partial(_verify, own_form), *claimed, findings.outcome)
        findings = findings._replace(outcome=checked)
    result = build_result(findings, form)
    _compare_labels(result if form == own_form else build_result(findings, own_form), detection)
    _compare_data(result, detection)
    return result


def _analysed_anew(
    detection: xr.Dataset,
    difference: str,
    layout: Layout,
    testing: Testing,
    progress: bool | None,
    form: str,
) -> xr.Dataset:
    """With what the user chose. What was estimated or calibrated belongs to the old rules."""
    warn(
        f"The detection is of an old format, and is not what this release finds: {difference}. "
        "The data was analysed anew with its settings, so use the changes of this result, and "
        "not those of the detection."
    )
    derived: dict[str, Any] = dict.fromkeys(json.loads(detection.attrs.get("derived", "[]")))
    noise = None if detection.attrs.get("noise_source") == ESTIMATED else _noise_in(detection)
    settings = _settings_in(detection)._replace(**derived)
    return analyse(layout, settings, noise, testing, progress, form)


def _layout_for(data: xr.DataArray | xr.Dataset, recorded: Recorded, settings: Settings) -> Layout:
    """The data's layout, with its dimensions in the result's order."""
    layout = layout_of(data, recorded.dim, recorded.component_dims, settings.covariates)
    if layout.shape[2] != recorded.n_locations:
        raise ValueError(
            f"The result comes from other data, with {recorded.n_locations} points along "
            f"{recorded.dim!r} where this has {layout.shape[2]}. Pass the array that was analysed."
        )
    order = [dim for dim in recorded.problem_dims if dim in layout.problem_dims]
    order += [dim for dim in layout.problem_dims if dim not in order]
    return replace(layout, problem_dims=tuple(order))


def _conflicts(given: Settings, recorded: Settings, layout: Layout) -> list[str]:
    frame = Frame.whole(layout, recorded.by)
    asked, taken = (
        keywords.recorded(s, layout, frame.timeline, frame.axis) for s in (given, recorded)
    )
    groups = frame.groups
    return [name for name in asked if asked[name] != taken.get(name)] + [
        name
        for name, value, default, own in zip(
            Settings._fields, given, Settings(), recorded, strict=True
        )
        if name not in OF_BACKGROUND
        and by_group(name, value, groups)
        not in ([default] * len(groups), by_group(name, own, groups))
    ]


def _claimed_arrays(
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


def _verify(form: str, locations: Any, scores: Any, selected: Any, outcome: Outcome) -> Outcome:
    if difference := _difference(form, locations, scores, selected, outcome):
        raise _refusal(difference)
    return outcome


def _difference(form: str, locations: Any, scores: Any, selected: Any, outcome: Outcome) -> str:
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


def _compare_labels(result: xr.Dataset, detection: xr.Dataset) -> None:
    for name, label in result.coords.variables.items():
        theirs = detection.variables.get(name)
        if theirs is None or is_lazy(label.data) or is_lazy(theirs.data) or not label.size:
            continue
        if not label.broadcast_equals(theirs):
            raise _refusal(f"its {name!r} labels differ")


def _compare_data(result: xr.Dataset, detection: xr.Dataset) -> None:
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
