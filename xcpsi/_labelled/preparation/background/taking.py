"""The background of an array: fitted to it, or taken from the record of its analysis."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xcpsi._background.model import Steps, Terms, Times
from xcpsi._background.request import Axis, Request
from xcpsi._core.arrays import subset
from xcpsi._core.doubt import Doubt
from xcpsi._core.types import Ints
from xcpsi._engine.background.fitting import fit_backgrounds
from xcpsi._engine.background.values import Background, values_of
from xcpsi._engine.running.reads import whole_series
from xcpsi._engine.running.runners import Runner
from xcpsi._engine.skipped import Skipped
from xcpsi._labelled.inputs.groups import Group, groups_of
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._labelled.preparation.background.keywords import covariates_of, refuse_steps
from xcpsi._labelled.preparation.background.timeline import Timeline, timeline_of
from xcpsi._labelled.results.record import Arrays, Part

_PREFIX = "background_"


@dataclass(frozen=True, eq=False)
class Frame:
    """The points of one analysis, within an array that may have others."""

    layout: Layout
    groups: list[Group]  # in the analysis's order
    points: range | Ints  # likewise

    @classmethod
    def whole(cls, layout: Layout, by: str | None) -> "Frame":
        return cls(layout, groups_of(layout, by), range(layout.shape[2]))

    @cached_property
    def timeline(self) -> Timeline:
        return timeline_of(self.layout.data, self.layout.dim, self.points)

    @cached_property
    def order(self) -> Ints:
        """The point of each rank."""
        return np.concatenate([np.asarray(group.points) for group in self.groups])

    @cached_property
    def axis(self) -> Axis:
        times = np.zeros(self.layout.shape[2])
        times[np.asarray(self.points)] = self.timeline.times
        lengths = [len(group.points) for group in self.groups]
        return Axis(times[self.order], np.cumsum([0, *lengths[:-1]]))


@dataclass(frozen=True, eq=False)
class Taken:
    frame: Frame
    terms: Terms  # of the array's flattened series
    steps: Steps
    covariates: list[str]
    analysed: Ints  # the number that each series had in the analysis, or -1

    def values(self, data: Any) -> Any:
        """Like `data`, which is ``layout.values()`` or a copy of it."""
        order, axis = self.frame.order, self.frame.axis
        ranks = np.full(data.shape[2], -1)
        ranks[order] = np.arange(len(order))
        points = Times(axis.times[ranks], axis.centred[ranks], axis.groups[ranks], ranks)
        background = Background(self.terms, points, self.steps, self.analysed * len(order))
        return values_of(background, data, covariates_of(self.frame.layout, self.covariates))

    def doubts(self) -> dict[str, Doubt]:
        """By the key of each group."""
        shape, axis = self.frame.layout.shape[:2], self.frame.axis
        by_group = zip(self.terms.tilts.T, np.split(axis.times, axis.borders[1:]), strict=True)
        return {
            group.key: Doubt(self.terms.inflations.reshape(shape), tilts.reshape(shape), times)
            for group, (tilts, times) in zip(self.frame.groups, by_group, strict=True)
        }

    def arrays(self) -> Arrays:
        """For the record of the analysis that fitted it."""
        fields = self.terms._asdict() | self.steps._asdict() | {"covariates": self.covariates}
        return {_PREFIX + name: value for name, value in fields.items()}


def fitted_to(
    frame: Frame,
    runner: Runner,
    request: Request,
    names: list[str],
    unread: Skipped,
    n_values: int | None = None,
) -> Taken:
    """To all the series, or to the first ones that hold about `n_values`."""
    shape, covariates = frame.layout.shape, covariates_of(frame.layout, names)
    refuse_steps(names, covariates, frame.order, frame.axis)
    if n_values is not None:
        problems, components, _ = whole_series(shape, range(shape[2]), n_values)[0].box
        shape = len(problems), len(components), shape[2]
    terms, steps = fit_backgrounds(
        runner, shape, frame.order, frame.axis, request, covariates, unread
    )
    return Taken(frame, terms, steps, names, np.arange(len(terms.slopes)))


def recorded_in(part: Part, layout: Layout, groups: list[Group]) -> Taken | None:
    if _PREFIX + "slopes" not in part.arrays:
        return None
    terms = Terms._make(part.arrays[_PREFIX + name] for name in Terms._fields)
    steps = Steps._make(part.arrays[_PREFIX + name] for name in Steps._fields)
    places, names = part.series.ravel(), part.arrays[_PREFIX + "covariates"]
    analysed = np.full(layout.shape[0] * layout.shape[1], -1)
    analysed[places[places >= 0]] = np.flatnonzero(places >= 0)
    bare = Terms.none(len(analysed), len(part.groups), len(names))
    terms = bare.with_rows(places[places >= 0], subset(terms, places >= 0))
    terms = terms._replace(references=places[terms.references])
    if (lacking := ((terms.references < 0) & (terms.signs != 0)).any(axis=1)).any():
        raise ValueError(
            f"The array lacks references of {layout.some_series(lacking)}, "
            "from which the background is made. Pass the whole array, and select afterwards."
        )
    frame = Frame(layout, [groups[place] for place in part.groups], part.points)
    return Taken(frame, terms, steps, names, analysed)
