"""The pass over whole series that fits their background."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpsi._background.cohort import fit_cohort
from xcpsi._background.model import NO_STEPS, Steps, Terms
from xcpsi._background.request import Axis, Request
from xcpsi._background.series import fit_series
from xcpsi._core.arrays import blocks, even_blocks, joined, subset
from xcpsi._core.limits import require_room
from xcpsi._core.types import Floats, Ints
from xcpsi._engine.points import Points, as_index
from xcpsi._engine.running.reads import Read, whole_series
from xcpsi._engine.running.runners import Runner
from xcpsi._engine.screening import value_range
from xcpsi._engine.skipped import Skipped

_TASK_VALUES = 1 << 18
_MOST_POINTS = 1 << 18  # A sample of so many fixes a background far better than any test needs.
# References are sought within a block of components, so that the cost grows as their number does.
_MOST_IN_COHORT, _FEWEST_IN_COHORT, _COHORT_VALUES = 1024, 8, 1 << 23
_DOUBLES_PER_VALUE, _DOUBLES_PER_POINT = 12, 150  # of a cohort, and of the columns of one series
_SECONDS_PER_VALUE = 5e-8


class _Shared(NamedTuple):
    axis: Axis
    request: Request
    order: Ints | slice  # from the points that are read to their ranks
    covariates: list[Floats | None]  # None for one that differs between series, and is read


def fit_backgrounds(
    runner: Runner,
    shape: tuple[int, ...],
    order: Ints,
    axis: Axis,
    request: Request,
    covariates: list[Any],
    unread: Skipped,
) -> tuple[Terms, Steps]:
    """Of the flattened series. `order` has the point of each rank.

    A covariate is (1, 1, N), or else of the data's `shape`.
    """
    n_problems, n_components, n_points = shape
    points: Points = range(n_points)
    if request.references is None and n_points > _MOST_POINTS:
        ranks = np.random.default_rng(0).choice(n_points, _MOST_POINTS, replace=False)
        ranks = np.union1d(ranks, axis.borders)
        order, axis = order[ranks], Axis(axis.times[ranks], np.searchsorted(ranks, axis.borders))
        points = np.sort(order)
    common = [
        np.asarray(each)[0, 0, order] if each.size == n_points else None for each in covariates
    ]
    if own := [each for each in covariates if each.size > n_points]:
        runner = runner.on(np.concatenate([runner.values, *own]))
    is_in_order = (np.diff(order) > 0).all()
    in_read = slice(None) if is_in_order else np.argsort(np.argsort(order))
    shared = runner.share(_Shared(axis, request, in_read, common))

    def arguments(read: Read) -> list[Any]:
        return [unread.within(*read.box), *read.in_layers(1 + len(own), n_problems)]

    calls = []
    if request.references is None:
        calls += [(shared, *arguments(read)) for read in whole_series(shape, points, _TASK_VALUES)]
    else:
        cohorts = _cohorts(n_components, n_points, request.references)
        for problem, runs in product(blocks(n_problems, 1), cohorts):
            reads = [each for run in runs for each in arguments(Read(problem, run, points))]
            calls.append((shared, problem.start * n_components, runs, *reads))
    task = _fit_alone if request.references is None else _fit_together
    seconds = _SECONDS_PER_VALUE * n_problems * n_components * len(points)
    terms, steps = zip(*runner.fetch(runner.map("background", task, calls, seconds)), strict=True)
    return Terms.joined(terms), joined(steps)


def _cohorts(n_components: int, n_points: int, references: Ints) -> list[list[range]]:
    """Each block of components, followed by the runs of the named references outside it."""
    most = int(np.clip(_COHORT_VALUES // n_points, _FEWEST_IN_COHORT, _MOST_IN_COHORT))
    named = references[:0] if len(references) == n_components else references
    require_room(
        (_DOUBLES_PER_VALUE * (min(most, n_components) + len(named)) + _DOUBLES_PER_POINT)
        * n_points,
        f"Fitting series of {n_points:,} points to their references",
        "Analyse a part of the sequence at a time, or average neighbours first (`da.coarsen`).",
    )
    cohorts = []
    for block in even_blocks(n_components, most):
        others = named[(named < block.start) | (named >= block.stop)]
        runs = np.split(others, np.flatnonzero(np.diff(others) > 1) + 1)
        cohorts.append([block, *(range(run[0], run[-1] + 1) for run in runs if len(run))])
    return cohorts


def _rows(shared: _Shared, unread: Skipped, *arrays: NDArray[Any]) -> tuple[Floats, list[Floats]]:
    """The readings that have all their covariates, and those, as (R, n) in the order of ranks."""
    value_range(arrays[0])
    values, *own = (
        np.asarray(each, float).reshape(-1, each.shape[2])[:, shared.order]
        for each in (unread.blanked(arrays[0]), *arrays[1:])
    )
    covariates = [
        own.pop(0) if each is None else np.broadcast_to(each, values.shape)
        for each in shared.covariates
    ]
    for each in covariates:
        values = np.where(np.isfinite(each), values, np.nan)
    return values, covariates


def _fit_alone(shared: _Shared, unread: Skipped, *arrays: NDArray[Any]) -> tuple[Terms, Steps]:
    return fit_series(*_rows(shared, unread, *arrays), shared.axis, shared.request), NO_STEPS


def _fit_together(
    shared: _Shared, first_series: int, runs: list[range], *reads: Any
) -> tuple[Terms, Steps]:
    """`reads` has the arguments of `_rows` for each of the `runs`. The first is the task's own."""
    by_run = [reads[as_index(each)] for each in even_blocks(len(reads), len(reads) // len(runs))]
    parts, of_parts = zip(*(_rows(shared, *each) for each in by_run), strict=True)
    values = np.concatenate(parts)
    covariates = list(map(np.concatenate, zip(*of_parts, strict=True)))
    components, n_own = np.concatenate(runs), len(runs[0])
    assert shared.request.references is not None
    candidates = np.flatnonzero(np.isin(components, shared.request.references))
    terms, levels = fit_cohort(values, covariates, shared.axis, shared.request, candidates)

    series, rows = first_series + components, candidates[candidates < n_own]
    is_present = ~np.isnan(by_run[0][1][0, rows][:, shared.order])
    steps = Steps.of(series[rows], np.where(np.isnan(values), np.nan, levels)[rows], is_present)
    return subset(terms._replace(references=series[terms.references]), slice(n_own)), steps
