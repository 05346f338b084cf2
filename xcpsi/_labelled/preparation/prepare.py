"""From a labelled array and settings to a job: the sequences, the values and their noise."""

from dataclasses import replace
from typing import Any, NamedTuple

from xcpsi._core.segments.segmenter import Segmenter
from xcpsi._core.window.methods import Method
from xcpsi._engine.dispatch import units_of
from xcpsi._engine.job import Job, Sequence
from xcpsi._engine.running.runners import Runner, runner_for
from xcpsi._engine.skipped import Skipped
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._labelled.inputs.noise_matching import covariance_for
from xcpsi._labelled.inputs.sequence_order import warn_of_disorder
from xcpsi._labelled.inputs.settings import Settings, sequences_of, warn_of_short
from xcpsi._labelled.preparation.background.report import summary_of
from xcpsi._labelled.preparation.background.taking import Frame
from xcpsi._labelled.preparation.cleaning import Rules, clean, cleaned_as
from xcpsi._labelled.preparation.noise_estimate import (
    automatic_noise,
    largest_window,
    warn_of_mismatch,
)
from xcpsi._labelled.preparation.skip_warnings import warn_of_skipped
from xcpsi._labelled.results.record import Arrays, Part
from xcpsi._noise.noise import Noise

ESTIMATED = "estimated from the analysed data"  # the source of the noise, if none was given


class Prepared(NamedTuple):
    job: Job
    runner: Runner  # of the data less its background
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
    warn_of_disorder(layout, frame.groups, settings.by)
    sequences = sequences_of(settings, frame.groups, layout.shape[0], method)
    warn_of_short(sequences)
    covariance = covariance_for(Noise() if noise is None else noise, layout)
    job = Job(layout.shape, sequences, covariance, method, confidence, Skipped.none(layout.shape))
    rules = Rules.of(settings, noise)
    if earlier:
        cleaned = cleaned_as(earlier, frame, runner)
    else:
        if rules.inspects:
            units_of(job)  # It may be too large, which is better said before a long pass.
        cleaned = clean(frame, runner, settings, rules)

    source = ESTIMATED if noise is None else noise._model.source
    if noise is None:
        name = "max_window" if settings.window is None else "window"
        window = largest_window(name, getattr(settings, name), frame.groups)
        noise = automatic_noise(frame, cleaned, window, advises=settings.relative is False)
        covariance = covariance_for(noise, layout)
    if rules.has_levels and cleaned.levels is not None:
        covariance = replace(covariance.repeated(layout.shape[0]), levels=cleaned.levels)
    if settings.window is None and settings.max_window is None and noise._model.window:
        sequences = [_capped(each, noise._model.window) for each in sequences]
    warn_of_mismatch(noise, covariance, sequences)
    if rules.skips and cleaned.inspected:
        warn_of_skipped(layout, cleaned.inspected)

    attrs = {
        "noise_source": source,
        "outliers": "skip" if rules.skips else "keep",
        "n_skipped": int(cleaned.skipped.counts().sum()),
    }
    if cleaned.background:
        attrs["background"], doubts = summary_of(cleaned.background), cleaned.background.doubts()
        keys = (group.key for group in frame.groups)
        sequences = [s._replace(doubt=doubts[key]) for s, key in zip(sequences, keys, strict=True)]
    job = job._replace(sequences=sequences, covariance=covariance, skipped=cleaned.skipped)
    return Prepared(job, cleaned.runner, frame, noise, attrs, cleaned.record)


def _capped(sequence: Sequence[Segmenter], longest: int) -> Sequence[Segmenter]:
    detector = replace(sequence.detector, max_window=min(sequence.detector.max_window, longest))
    return sequence._replace(detector=detector)
