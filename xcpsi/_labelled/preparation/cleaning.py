"""What is taken out of the data before all else: the points to skip, and the background."""

from typing import NamedTuple

import numpy as np

from xcpsi._background.request import Request
from xcpsi._engine.noise.inspecting import Inspected, inspect_all
from xcpsi._engine.running.runners import Runner
from xcpsi._engine.running.skipping import Skipped
from xcpsi._labelled.inputs.layout import names_in
from xcpsi._labelled.inputs.settings import Settings
from xcpsi._labelled.preparation.background import report
from xcpsi._labelled.preparation.background.keywords import request_of
from xcpsi._labelled.preparation.background.taking import Frame, Taken, fitted_to

_HINT_VALUES = 1 << 19  # The first series tell well enough whether a background is being missed.


class Cleaned(NamedTuple):
    runner: Runner  # of the data less its background
    inspected: Inspected | None
    background: Taken | None


def clean(
    frame: Frame, runner: Runner, settings: Settings, finds: bool, inspects: bool, skips: bool
) -> Cleaned:
    """Unless it `finds` them, it takes only the cycles and the trend that the settings name."""
    layout, names = frame.layout, names_in(settings.covariates)
    asked = request = request_of(settings, layout, frame.timeline, frame.axis)
    if not finds:
        request = asked._replace(usual_periods=None, trend=bool(asked.trend))
    sequences, inspected = [group.points for group in frame.groups], None
    unread = Skipped(layout.shape, *np.empty((2, 0), np.int64))
    if inspects:
        inspected = inspect_all(runner, layout.shape, sequences, not skips)
        unread = inspected.unread
    if not names and request.references is None and request == Request():
        if inspected and asked != request:
            n_rows = max(_HINT_VALUES // layout.shape[2], 1)
            untaken = fitted_to(frame, runner, asked, names, unread, n_rows)
            report.warn_of_untaken(untaken, inspected.traits.usual)
        return Cleaned(runner, inspected, None)
    taken = fitted_to(frame, runner, request, names, unread)
    report.warn_of_doubts(taken)
    if not (names or taken.terms.is_taken().any()):
        return Cleaned(runner, inspected, None)
    background = taken.values(runner.values)
    if inspects:
        both = runner.on(np.concatenate([runner.values, background]))
        inspected = inspect_all(both, layout.shape, sequences, not skips, has_background=True)
    return Cleaned(runner.on(runner.values - background), inspected, taken)
