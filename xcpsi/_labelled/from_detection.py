"""Inference for an earlier detection, with its settings, its noise and its record."""

import json
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr

from xcpsi._core.window.methods import METHODS
from xcpsi._labelled.analysis import Testing, analyse, find
from xcpsi._labelled.inputs.groups import by_group, groups_of
from xcpsi._labelled.inputs.layout import ComponentDim, Layout, layout_of
from xcpsi._labelled.inputs.settings import OF_BACKGROUND, Settings
from xcpsi._labelled.preparation.background import keywords
from xcpsi._labelled.preparation.background.taking import Frame
from xcpsi._labelled.preparation.prepare import ESTIMATED
from xcpsi._labelled.reading.migration import opened
from xcpsi._labelled.reading.verification import (
    claimed_arrays,
    compare_data,
    compare_labels,
    difference_from,
    verified,
)
from xcpsi._labelled.replay import noise_in, settings_in
from xcpsi._labelled.results import schema
from xcpsi._labelled.results.building import build_result
from xcpsi._labelled.results.record import Part, records_in
from xcpsi._labelled.results.schema import Recorded
from xcpsi._lazy import apply, computed
from xcpsi._noise.noise import Noise
from xcpsi._warn import warn

# Where the settings came from: a replay is given what the first run estimated or calibrated.
_SOURCES = ("noise_source", "derived")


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
    settings, own_noise = settings_in(detection), noise_in(detection)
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
    claimed = claimed_arrays(detection, recorded, layout, own_form)
    earlier = _own_part(detection, layout, settings)
    findings = find(layout, settings, own_noise, testing, progress, form, earlier)
    sources = {name: detection.attrs[name] for name in _SOURCES if name in detection.attrs}
    findings = findings._replace(attrs=findings.attrs | sources)
    # With a window and nothing learnt of the data, every release finds the same changes.
    is_old = detection.attrs["xcpsi_format"] < schema.FIRST_WITH_RECORD
    if is_old and (settings.window is None or findings.record):
        if difference := difference_from(own_form, *map(computed, (*claimed, findings.outcome))):
            compare_data(build_result(findings, form), detection)
            return _analysed_anew(detection, difference, layout, testing, progress, form)
    else:
        checked = apply(partial(verified, own_form), *claimed, findings.outcome)
        findings = findings._replace(outcome=checked)
    result = build_result(findings, form)
    compare_labels(result if form == own_form else build_result(findings, own_form), detection)
    compare_data(result, detection)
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
    noise = None if detection.attrs.get("noise_source") == ESTIMATED else noise_in(detection)
    settings = settings_in(detection)._replace(**derived)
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


def _own_part(result: xr.Dataset, layout: Layout, settings: Settings) -> Part | None:
    """The record of the analysis that the attributes describe, if it is one of this array."""
    for record in records_in(result):
        if record.attrs["checksum"] == result.attrs.get("record"):
            part = record.placed(layout, groups_of(layout, settings.by))
            if part is not None and (*part.series.shape, len(part.points)) == layout.shape:
                return part if (part.series >= 0).all() else None
    return None
