"""What is taken out of the data before all else: the points to skip, and the background."""

from typing import NamedTuple

import numpy as np

from xcpsi._background.request import Request
from xcpsi._core.levels import Levels
from xcpsi._engine.noise.inspecting import Inspected, inspect_all
from xcpsi._engine.running.runners import Runner
from xcpsi._engine.skipped import Skipped
from xcpsi._labelled.inputs.layout import names_in
from xcpsi._labelled.inputs.settings import Settings
from xcpsi._labelled.preparation.background import report
from xcpsi._labelled.preparation.background.keywords import request_of
from xcpsi._labelled.preparation.background.taking import Frame, Taken, fitted_to, recorded_in
from xcpsi._labelled.results.record import Arrays, Part, inspection_arrays
from xcpsi._noise.noise import Noise

_HINT_VALUES = 1 << 19  # The first series tell well enough whether a background is being missed.


class Rules(NamedTuple):
    searches: bool  # for cycles and a trend that the settings do not name
    skips: bool
    has_levels: bool

    @classmethod
    def of(cls, settings: Settings, noise: Noise | None) -> "Rules":
        is_automatic = noise is None or noise._model.window is not None
        # An automatic model describes the noise at each series' usual level, and the levels are
        # those of the analysed data. One of format 1 has no tails, and was made without levels.
        return cls(
            searches=noise is None and settings.window is None,
            skips=settings.outliers == "skip" or (settings.outliers == "auto" and is_automatic),
            has_levels=noise is None or noise._model.covariance.tails is not None,
        )

    @property
    def inspects(self) -> bool:
        return self.skips or self.has_levels


class Cleaned(NamedTuple):
    runner: Runner  # of the data less its background
    background: Taken | None
    skipped: Skipped
    levels: Levels | None
    record: Arrays  # from which `cleaned_as` gives these again
    inspected: Inspected | None = None


def clean(frame: Frame, runner: Runner, settings: Settings, rules: Rules) -> Cleaned:
    shape, sequences = frame.layout.shape, [group.points for group in frame.groups]
    inspected = inspect_all(runner, shape, sequences, not rules.skips) if rules.inspects else None
    taken = _background(frame, runner, settings, rules, inspected)
    record = taken.arrays() if taken else {}
    if taken:
        background = taken.values(runner.values)
        if inspected:  # Outliers and levels are those of what the background leaves.
            both = runner.on(np.concatenate([runner.values, background]))
            inspected = inspect_all(both, shape, sequences, not rules.skips)
        runner = runner.on(runner.values - background)
    if not inspected:
        return Cleaned(runner, taken, Skipped.none(shape), None, record)
    skipped = inspected.marks.skipped if rules.skips else Skipped.none(shape)
    record |= inspection_arrays(skipped, inspected.levels)
    return Cleaned(runner, taken, skipped, inspected.levels, record, inspected)


def cleaned_as(earlier: Part, frame: Frame, runner: Runner) -> Cleaned:
    """From the record of an analysis, without a look at the data."""
    shape = frame.layout.shape
    if taken := recorded_in(earlier, frame.layout, frame.groups):
        runner = runner.on(runner.values - taken.values(runner.values))
    return Cleaned(runner, taken, earlier.skipped(shape), earlier.levels(shape), earlier.arrays)


def _background(
    frame: Frame, runner: Runner, settings: Settings, rules: Rules, inspected: Inspected | None
) -> Taken | None:
    layout, names = frame.layout, names_in(settings.covariates)
    unread = inspected.marks.unread if inspected else Skipped.none(layout.shape)
    asked = request = request_of(settings, layout, frame.timeline, frame.axis)
    if not rules.searches:
        request = asked._replace(usual_periods=None, trend=bool(asked.trend))
    if names or request.references is not None or request != Request():
        taken = fitted_to(frame, runner, request, names, unread)
        report.warn_of_doubts(taken)
        return taken if names or taken.terms.is_taken().any() else None
    if inspected and asked != request:
        untaken = fitted_to(frame, runner, asked, names, unread, _HINT_VALUES)
        report.warn_of_untaken(untaken, inspected.traits.usual)
    return None
