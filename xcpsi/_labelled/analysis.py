"""One analysis from end to end: from a labelled array and settings to the result."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import xarray as xr

from xcpsi._checks import check_choice, proportion
from xcpsi._core.window.methods import METHODS
from xcpsi._engine import dispatch
from xcpsi._engine.outcome import Outcome
from xcpsi._engine.runners import runner_for
from xcpsi._labelled.layout import Layout
from xcpsi._labelled.preparation import prepare
from xcpsi._labelled.result import build_result
from xcpsi._labelled.settings import Settings, to_attrs
from xcpsi._lazy import apply
from xcpsi._noise.noise import Noise
from xcpsi._warn import listing, warn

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
    verify: Callable[[Any], Any] | None = None,
) -> xr.Dataset:
    """Detect, and test unless `testing` is None. `verify` may refuse the (lazy) outcome."""
    method = None
    if testing is not None:
        check_choice("method", testing.method, METHODS)
        testing = Testing(testing.method, proportion("confidence", testing.confidence, 0.95))
        method = METHODS[testing.method]
    confidence = testing.confidence if testing else 0.0
    prepared = prepare(layout, settings, noise, method, confidence, progress)
    groups, sequences = prepared.groups, prepared.job.sequences
    run = dispatch.run(prepared.job, runner_for(prepared.values, progress))
    names = None if settings.by is None else [group.name for group in groups]
    warner = partial(_warn_of_left_out, layout.series_names(), layout.shape[1], names)
    outcome = apply(warner, run.outcome)
    attrs = to_attrs(settings, groups, sequences, run.penalties)
    attrs |= testing._asdict() if testing else {}
    attrs |= prepared.attrs | {"noise": prepared.noise._text}
    outcome = outcome if verify is None else verify(outcome)
    return build_result(layout, settings.by, outcome, run.n_changes, attrs)


def _warn_of_left_out(
    series_name: Callable[[int], str],
    n_components: int,
    group_names: list[str] | None,
    outcome: Outcome,
) -> Outcome:
    for reason, triples in outcome.left_out.items():
        groups_of_series: dict[int, list[int]] = {}
        for group, problem, component in triples.tolist():
            groups_of_series.setdefault(problem * n_components + component, []).append(group)
        names = [
            series_name(series)
            + (f" in {listing((group_names[g] for g in groups), 3)}" if group_names else "")
            for series, groups in groups_of_series.items()
        ]
        if names:
            warn(_LEFT_OUT[reason].format(listing(names)))
    return outcome
