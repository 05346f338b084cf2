"""One analysis from end to end: from a labelled array and settings to the result."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import xarray as xr

from xcpsi._checks import check_choice, proportion
from xcpsi._core.methods import METHODS
from xcpsi._engine import pipeline
from xcpsi._engine.job import Job
from xcpsi._engine.outcome import Outcome
from xcpsi._engine.runners import runner_for
from xcpsi._labelled.groups import groups_of
from xcpsi._labelled.layout import Layout
from xcpsi._labelled.noise import covariance_for, estimate_noise, warn_of_mismatch
from xcpsi._labelled.result import build_result
from xcpsi._labelled.settings import Settings, sequences_of, to_attrs, warn_of_short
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
    values, groups = layout.values(), groups_of(layout, settings.by)
    sequences = sequences_of(settings, groups, layout.shape[0], method)
    warn_of_short(sequences)
    source = "estimated from the analysed data"
    if noise is None:
        noise = estimate_noise(layout, groups, "auto", settings.window, progress)
    elif isinstance(noise, Noise):
        source = noise._model.source
    covariance = covariance_for(noise, layout)
    warn_of_mismatch(noise, covariance, sequences)

    job = Job(layout.shape, sequences, covariance, method, testing.confidence if testing else 0.0)
    run = pipeline.run(job, runner_for(values, progress))
    names = None if settings.by is None else [group.name for group in groups]
    outcome = apply(partial(_warn_of_left_out, layout.series_names(), names), run.outcome)
    attrs = to_attrs(settings, groups, sequences, run.penalties)
    attrs |= testing._asdict() if testing else {}
    attrs |= {"noise_source": source, "noise": noise._text}
    outcome = outcome if verify is None else verify(outcome)
    return build_result(layout, settings.by, outcome, run.n_changes, attrs)


def _warn_of_left_out(
    series_name: Callable[[int], str], group_names: list[str] | None, outcome: Outcome
) -> Outcome:
    n_components = outcome.arrays["selected"].shape[2]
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
