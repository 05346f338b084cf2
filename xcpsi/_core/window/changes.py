"""From the scores of whole sequences to their changes, with all that a local test needs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xcpsi._core.covariance import Covariance
from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._core.window.detector import Detector
from xcpsi._core.window.methods import Method, Selection, no_context
from xcpsi._core.window.selection import contenders_by_count, contenders_by_penalty, select


class Footprint(NamedTuple):
    """The stretch of columns that the tests of a change move: one width, kept inside the ends."""

    n_moving: int
    n_columns: int

    def first(self, columns: Ints) -> Ints:
        return np.clip(columns - self.n_moving // 2, 0, self.n_columns - self.n_moving)


def footprint(
    detector: Detector, covariance: Covariance, method: Method | None, n_points: int
) -> Footprint:
    n_columns = detector.n_columns(n_points)
    if method is None or method.find_regions is None:
        return Footprint(1, n_columns)
    return Footprint(min(4 * detector.window - 1 + 2 * covariance.reach, n_columns), n_columns)


@dataclass(frozen=True, eq=False)
class Changes:
    """C changes, ordered by problem and location."""

    problems: Ints
    columns: Ints
    scores: Floats
    penalties: Floats  # zero if the number of changes is given
    context: Floats  # see `Method`
    context_by_change: bool

    def subset(self, index: Ints | Bools | slice) -> "Changes":
        return Changes(
            self.problems[index],
            self.columns[index],
            self.scores[index],
            self.penalties[index],
            self.context[index] if self.context_by_change else self.context,
            self.context_by_change,
        )


def find_changes(
    scores: Floats, penalties: Floats, detector: Detector, method: Method | None, moved: Footprint
) -> Changes:
    """Solve each of the P problems. One in which the count does not fit yields nothing."""
    if detector.n_changepoints is None:
        contenders = contenders_by_penalty(scores, penalties, detector.window)
    else:
        count = detector.n_changepoints
        contenders = contenders_by_count(scores, count, detector.window, moved.n_moving)
    problems, columns = select(contenders)
    firsts = moved.first(columns)
    selection = Selection(scores, contenders, problems, columns, firsts, moved.n_moving)
    if method is None or len(columns) == 0:
        context, by_change = no_context(selection), True
    else:
        context, by_change = method.context(selection), method.context_by_change
    return Changes(
        problems, columns, scores[problems, columns], penalties[problems], context, by_change
    )
