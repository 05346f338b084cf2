"""From a labelled array and settings to a job: the sequences, the values and their noise."""

from typing import Any, NamedTuple

from xcpsi._core.window.methods import Method
from xcpsi._engine.job import Job
from xcpsi._engine.runners import Runner, runner_for
from xcpsi._labelled.groups import Group, groups_of
from xcpsi._labelled.layout import Layout
from xcpsi._labelled.matching import covariance_for
from xcpsi._labelled.noise import estimate_noise, warn_of_mismatch
from xcpsi._labelled.sequence_order import warn_of_disorder
from xcpsi._labelled.settings import Settings, sequences_of, warn_of_short
from xcpsi._noise.noise import Noise


class Prepared(NamedTuple):
    job: Job
    values: Any  # (P, D, N), NumPy or dask: what the detector is to see
    runner: Runner
    groups: list[Group]
    noise: Noise
    attrs: dict[str, Any]  # what the result records of this step


def prepare(
    layout: Layout,
    settings: Settings,
    noise: Noise | None,
    method: Method | None,
    confidence: float,
    progress: bool | None,
) -> Prepared:
    values, groups = layout.values(), groups_of(layout, settings.by)
    runner = runner_for(values, progress)
    warn_of_disorder(layout, groups, settings.by)
    sequences = sequences_of(settings, groups, layout.shape[0], method)
    warn_of_short(sequences)
    source = "estimated from the analysed data"
    if noise is None:
        noise = estimate_noise(layout, runner, groups, "auto", settings.window)
    elif isinstance(noise, Noise):
        source = noise._model.source
    covariance = covariance_for(noise, layout)
    warn_of_mismatch(noise, covariance, sequences)
    job = Job(layout.shape, sequences, covariance, method, confidence)
    return Prepared(job, values, runner, groups, noise, {"noise_source": source})
