"""From a labelled array and settings to a job: the sequences, the values and their noise."""

from dataclasses import replace
from typing import Any, NamedTuple

from xcpsi._core.window.methods import Method
from xcpsi._engine.dispatch import units_of
from xcpsi._engine.job import Job
from xcpsi._engine.running.runners import Runner, runner_for
from xcpsi._engine.running.skipping import SkippingRunner
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._labelled.inputs.noise_matching import covariance_for
from xcpsi._labelled.inputs.sequence_order import warn_of_disorder
from xcpsi._labelled.inputs.settings import Settings, sequences_of, warn_of_short
from xcpsi._labelled.preparation.background.report import summary_of
from xcpsi._labelled.preparation.background.taking import Frame, recorded_in
from xcpsi._labelled.preparation.cleaning import clean
from xcpsi._labelled.preparation.noise_estimate import (
    automatic_noise,
    largest_window,
    warn_of_mismatch,
)
from xcpsi._labelled.preparation.skip_warnings import warn_of_skipped
from xcpsi._labelled.results.record import Arrays, Part, inspection_arrays
from xcpsi._noise.noise import Noise

ESTIMATED = "estimated from the analysed data"  # the source of the noise, if none was given


class Prepared(NamedTuple):
    job: Job
    runner: Runner  # whose reads give what the detector is to see
    frame: Frame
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
    runner, frame = runner_for(layout.values(), progress), Frame.whole(layout, settings.by)
    groups = frame.groups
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
    inspected = None
    if earlier is not None:
        record = earlier.arrays
        skipped, levels = earlier.skipped(layout.shape), earlier.levels(layout.shape)
        if background := recorded_in(earlier, layout, groups):
            runner = runner.on(runner.values - background.values(runner.values))
    else:
        if inspects := skips or has_levels:
            plain = covariance_for(Noise(), layout)
            units_of(
                Job(layout.shape, sequences, plain, method, confidence)
            )  # It may be too large.
        finds = noise is None and settings.window is None
        runner, inspected, background = clean(frame, runner, settings, finds, inspects, skips)
        if inspected is not None:
            skipped, levels = inspected.skipped, inspected.levels
            record = inspection_arrays(skipped if skips else None, levels)
        record |= background.arrays() if background else {}

    source = ESTIMATED if noise is None else noise._model.source
    if noise is None or covariance is None:
        name = "max_window" if settings.window is None else "window"
        window = largest_window(name, getattr(settings, name), groups)
        assert inspected is not None
        noise = automatic_noise(
            layout, runner, groups, inspected, window, settings.relative is False
        )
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
        if inspected is not None:
            warn_of_skipped(layout, inspected)
        attrs["n_skipped"] = int(skipped.counts().sum())
        runner = SkippingRunner(runner, skipped) if attrs["n_skipped"] else runner
    if background:
        attrs["background"], doubts = summary_of(background), background.doubts()
        sequences = [
            each._replace(doubt=doubts[g.key]) for each, g in zip(sequences, groups, strict=True)
        ]
    job = Job(layout.shape, sequences, covariance, method, confidence)
    return Prepared(job, runner, frame, noise, attrs, record)
