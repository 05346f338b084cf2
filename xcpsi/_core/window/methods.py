"""The inference methods: what each needs to know of the whole sequence, and its region search."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xcpsi._core.intervals import Regions
from xcpsi._core.types import Floats, Ints
from xcpsi._core.window import overconditioned
from xcpsi._core.window.detector import Detector
from xcpsi._core.window.lines import Lines
from xcpsi._core.window.minimal import search
from xcpsi._core.window.minimal.surroundings import surroundings
from xcpsi._core.window.selection import Contenders


class Selection(NamedTuple):
    """The detector's pass over P whole sequences."""

    scores: Floats  # (P, M)
    contenders: Contenders
    problems: Ints  # (C)
    columns: Ints  # (C)
    firsts: Ints  # (C): the first of the columns that a change's tests move
    n_moving: int


FindRegions = Callable[[Lines, Detector, Floats, Floats, Floats, Regions], None]


class Method(NamedTuple):
    """`context` sums up the selection for `find_regions`, by change or else by problem."""

    context: Callable[[Selection], Floats]
    find_regions: FindRegions | None
    context_by_change: bool = True
    hold_out: bool = False


def _surroundings(selection: Selection) -> Floats:
    return surroundings(*selection[1:])


def _scores(selection: Selection) -> Floats:
    return selection.scores


def no_context(selection: Selection) -> Floats:
    return np.empty((len(selection.columns), 0))


METHODS: dict[str, Method] = {
    "minimal": Method(_surroundings, search.find_regions),
    "overconditioned": Method(_scores, overconditioned.find_regions, context_by_change=False),
    "split": Method(no_context, None, hold_out=True),
}
