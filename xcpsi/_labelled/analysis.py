"""One analysis from end to end: from a labelled array and settings to the result."""

import json
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import xarray as xr

from xcpsi._checks import check_choice, proportion
from xcpsi._core.window.methods import METHODS
from xcpsi._engine import dispatch
from xcpsi._engine.outcome import Outcome
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._labelled.inputs.settings import Settings, to_attrs
from xcpsi._labelled.preparation.background import keywords
from xcpsi._labelled.preparation.prepare import prepare
from xcpsi._labelled.results.building import Findings, build_result, check_size
from xcpsi._labelled.results.record import Part
from xcpsi._labelled.results.schema import LAYOUTS
from xcpsi._lazy import with_warnings
from xcpsi._noise.noise import Noise
from xcpsi._warn import listing

_LEFT_OUT = {
    "constant": "Constant components are left out: {}. Drop them to silence this warning.",
    "without_noise": (
        "Components whose noise could not be estimated are left out: {}. Give "
        "noise=xcpsi.Noise(std=...) to include them."
    ),
}


class Testing(NamedTuple):
    method: str
    confidence: float


def analyse(
    layout: Layout,
    settings: Settings,
    noise: Noise | None,
    testing: Testing | None,
    progress: bool | None,
    form: str = "grid",
) -> xr.Dataset:
    """Detect, and test unless `testing` is None. `form` is the user's ``layout``."""
    return build_result(find(layout, settings, noise, testing, progress, form), form)


def find(
    layout: Layout,
    settings: Settings,
    noise: Noise | None,
    testing: Testing | None,
    progress: bool | None,
    form: str,
    earlier: Part | None = None,
) -> Findings:
    check_choice("layout", form, LAYOUTS)
    method = None
    if testing is not None:
        check_choice("method", testing.method, METHODS)
        testing = Testing(testing.method, proportion("confidence", testing.confidence, 0.95))
        method = METHODS[testing.method]
    confidence = testing.confidence if testing else 0.0
    prepared = prepare(layout, settings, noise, method, confidence, progress, earlier)
    groups, sequences = prepared.frame.groups, prepared.job.sequences
    counts = (getattr(sequence.detector, "n_changepoints", None) or 0 for sequence in sequences)
    located = testing is not None and settings.window is None
    check_fits = partial(check_size, layout, form, testing is not None, located)
    check_fits(sum(counts))  # A fixed number of changes is known before any work.
    run = dispatch.run(prepared.job, prepared.runner)
    check_fits(run.n_changes)
    names = None if settings.by is None else [group.name for group in groups]
    describe = partial(_left_out_messages, layout.series_names(), layout.shape[1], names)
    attrs = to_attrs(settings, groups, sequences, run.penalties)
    attrs["derived"] = json.dumps([name for name in attrs if getattr(settings, name, 0) is None])
    attrs |= keywords.recorded(settings, layout, prepared.frame.timeline, prepared.frame.axis)
    attrs |= testing._asdict() if testing else {}
    attrs |= prepared.attrs | {"noise": prepared.noise._text}
    outcome = with_warnings(describe, run.outcome)
    return Findings(layout, groups, outcome, run.n_changes, attrs, prepared.record)


def _left_out_messages(
    series_name: Callable[[int], str],
    n_components: int,
    group_names: list[str] | None,
    outcome: Outcome,
) -> list[str]:
    messages = []
    for reason, triples in outcome.left_out._asdict().items():
        groups_of_series: dict[int, list[int]] = {}
        for group, problem, component in triples.tolist():
            groups_of_series.setdefault(problem * n_components + component, []).append(group)
        names = [
            series_name(series)
            + (f" in {listing((group_names[g] for g in groups), 3)}" if group_names else "")
            for series, groups in groups_of_series.items()
        ]
        if names:
            messages.append(_LEFT_OUT[reason].format(listing(names)))
    return messages
