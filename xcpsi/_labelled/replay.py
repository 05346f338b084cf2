"""Inference for an earlier detection, which must be what the detector yields on this data."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xcpsi._core.window.methods import METHODS
from xcpsi._engine.job import Job
from xcpsi._engine.outcome import Outcome
from xcpsi._labelled.analysis import Testing, analyse
from xcpsi._labelled.groups import by_group, groups_of
from xcpsi._labelled.layout import ComponentDim, Layout, layout_of
from xcpsi._labelled.matching import covariance_for
from xcpsi._labelled.schema import CHANGE, Recorded, recorded_layout
from xcpsi._labelled.settings import Settings, from_attrs, sequences_of
from xcpsi._lazy import apply, is_lazy
from xcpsi._noise import storage
from xcpsi._noise.noise import Noise


def recorded_noise(result: xr.Dataset) -> Noise:
    recorded_layout(result)
    return Noise._from_model(storage.loads(result.attrs["noise"], "The result's noise attribute"))


def layout_for_result(data: xr.DataArray | xr.Dataset, recorded: Recorded) -> Layout:
    """The data's layout, with its dimensions in the result's order."""
    layout = layout_of(data, recorded.dim, recorded.component_dims)
    if layout.shape[2] != recorded.n_locations:
        raise ValueError(
            f"The result comes from other data, with {recorded.n_locations} points along "
            f"{recorded.dim!r} where this has {layout.shape[2]}. Pass the array that was analysed."
        )
    order = [dim for dim in recorded.problem_dims if dim in layout.problem_dims]
    order += [dim for dim in layout.problem_dims if dim not in order]
    return Layout(layout.data, layout.dim, layout.component_dims, tuple(order))


def recorded_job(result: xr.Dataset, layout: Layout) -> Job:
    """The work that made the result."""
    settings, method = from_attrs(result.attrs), METHODS.get(result.attrs.get("method", ""))
    sequences = sequences_of(settings, groups_of(layout, settings.by), layout.shape[0], method)
    covariance = covariance_for(recorded_noise(result), layout)
    return Job(layout.shape, sequences, covariance, method, result.attrs.get("confidence", 0.0))


def infer_from_detection(
    data: xr.DataArray | xr.Dataset,
    detection: xr.Dataset,
    given: Settings,
    noise: Noise | None,
    component_dim: ComponentDim,
    testing: Testing,
    progress: bool | None,
) -> xr.Dataset:
    recorded = recorded_layout(detection)
    layout, settings = layout_for_result(data, recorded), from_attrs(detection.attrs)
    own_noise = recorded_noise(detection)
    conflicts = _conflicts(given, settings, layout)
    if noise is not None and noise != own_noise:
        conflicts.append("noise")
    if (
        component_dim is not None
        and layout_of(data, layout.dim, component_dim).component_dims != layout.component_dims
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

    claimed = _claimed_arrays(detection, recorded, layout)
    result = analyse(
        layout, settings, own_noise, testing, progress, partial(apply, _verify, *claimed)
    )
    for name, label in result.coords.items():
        known = name in detection.coords and not (is_lazy(label) or is_lazy(detection[name]))
        if known and label.size and not label.variable.broadcast_equals(detection[name].variable):
            raise _refusal(f"its {name!r} labels differ")
    return result.assign_attrs(noise_source=detection.attrs.get("noise_source", "given"))


def _conflicts(given: Settings, recorded: Settings, layout: Layout) -> list[str]:
    groups = groups_of(layout, recorded.by)
    return [
        name
        for name, value, default, own in zip(
            Settings._fields, given, Settings(), recorded, strict=True
        )
        if by_group(name, value, groups)
        not in ([default] * len(groups), by_group(name, own, groups))
    ]


def _claimed_arrays(detection: xr.Dataset, recorded: Recorded, layout: Layout) -> list[Any]:
    sizes = {recorded.name(dim): layout.data.sizes[dim] for dim in layout.problem_dims}
    sizes[CHANGE] = detection.sizes.get(CHANGE, -1)
    leading = dict(sizes)
    sizes |= {recorded.name(dim): layout.data.sizes[dim] for dim in layout.component_dims}
    arrays = []
    for name, expected in (("location", leading), ("score", leading), ("selected", sizes)):
        variable = detection.variables[name]
        if dict(variable.sizes) != expected:
            raise _refusal(f"its {name!r} has the sizes {dict(variable.sizes)}")
        arrays.append(variable.transpose(*expected).data)
    return arrays


def _verify(locations: Any, scores: Any, selected: Any, outcome: Outcome) -> Outcome:
    found = outcome.pairs
    selected = np.reshape(selected, (*np.shape(locations), -1) if np.size(selected) else (0, 0))
    *change, components = np.nonzero(selected)
    if not np.array_equal(components, found["component"]):
        raise _refusal("its selected components differ")
    if not len(components):
        return outcome
    if not np.array_equal(locations[tuple(change)], found["location"]):
        raise _refusal("its locations differ")
    if not np.allclose(scores[tuple(change)], found["score"], 1e-9, 1e-12):
        raise _refusal("its scores differ")
    return outcome


def _refusal(reason: str) -> ValueError:
    return ValueError(
        f"The detection is not what the detector yields on this data: {reason}. P-values for "
        "edited change points, or for those of other data, would be invalid. Run `infer` on the "
        "unedited detection and its own data, and select from the result afterwards."
    )
