"""From a labelled array and settings to a job: the sequences, the values and their noise."""

from dataclasses import replace
from typing import Any, NamedTuple

from xcpsi._core.window.methods import Method
from xcpsi._engine.dispatch import units_of
from xcpsi._engine.inspection import inspect_all
from xcpsi._engine.job import Job
from xcpsi._engine.runners import Runner, runner_for
from xcpsi._engine.skipping import SkippingRunner
from xcpsi._labelled.groups import Group, groups_of
from xcpsi._labelled.layout import Layout
from xcpsi._labelled.matching import covariance_for
from xcpsi._labelled.noise import automatic_noise, largest_window, warn_of_mismatch
from xcpsi._labelled.record import Arrays, Part, inspection_arrays
from xcpsi._labelled.sequence_order import warn_of_disorder
from xcpsi._labelled.settings import Settings, sequences_of, warn_of_short
from xcpsi._labelled.skip_warnings import warn_of_skipped
from xcpsi._noise.noise import Noise

ESTIMATED = "estimated from the analysed data"  # the source of the noise, if none was given


class Prepared(NamedTuple):
    job: Job
    runner: Runner  # whose reads give what the detector is to see
    groups: list[Group]
    noise: Noise
    attrs: dict[str, Any]  # what the result records of this step
    record: Arrays  # and what it has learnt of the data; empty if it did not look


def prepare(
    layout: Layout,
    settings: Settings,
    noise: Noise | None,
    method: Method | None,
    confidence: float,
    progress: bool | None,
    earlier: Part | None = None,
) -> Prepared:
    """With the record of an `earlier` analysis, and its noise, the data is not looked at again."""
    runner, groups = runner_for(layout.values(), progress), groups_of(layout, settings.by)
    warn_of_disorder(layout, groups, settings.by)
    sequences = sequences_of(settings, groups, layout.shape[0], method)
    warn_of_short(sequences)
    covariance = None if noise is None else covariance_for(noise, layout)
    is_automatic = noise is None or noise._model.window is not None
    skips = settings.outliers == "skip" or (settings.outliers == "auto" and is_automatic)
    # An automatic model describes the noise at each series' usual level, and the levels are those
    # of the analysed data. One of format 1 has no tails, and was made without levels.
    has_levels = covariance is None or covariance.tails is not None
    record: Arrays = {}
    if earlier is not None:
        record = earlier.arrays
        skipped, levels = earlier.skipped(layout.shape), earlier.levels(layout.shape)
    elif skips or has_levels:
        plain = covariance_for(Noise(), layout)
        units_of(Job(layout.shape, sequences, plain, method, confidence))  # It may be too large.
        inspected = inspect_all(runner, layout.shape, [group.points for group in groups], not skips)
        skipped, levels = inspected.skipped, inspected.levels
        record = inspection_arrays(skipped if skips else None, levels)

    source = ESTIMATED if noise is None else noise._model.source
    if noise is None or covariance is None:
        name = "max_window" if settings.window is None else "window"
        window = largest_window(name, getattr(settings, name), groups)
        noise = automatic_noise(layout, runner, groups, inspected, window)
        covariance = covariance_for(noise, layout)
    if has_levels and levels is not None:
        covariance = replace(covariance.repeated(layout.shape[0]), levels=levels)
    if settings.window is None and settings.max_window is None and noise._model.window:
        longest = min(sequences[0].detector.max_window, noise._model.window)
        sequences = sequences_of(
            settings._replace(max_window=longest), groups, layout.shape[0], method
        )
    warn_of_mismatch(noise, covariance, sequences)

    attrs = {"noise_source": source, "outliers": "skip" if skips else "keep", "n_skipped": 0}
    if skips:
        if earlier is None:
            warn_of_skipped(layout, inspected)
        attrs["n_skipped"] = int(skipped.counts().sum())
        runner = SkippingRunner(runner, skipped) if attrs["n_skipped"] else runner
    job = Job(layout.shape, sequences, covariance, method, confidence)
    return Prepared(job, runner, groups, noise, attrs, record)
