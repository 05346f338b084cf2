"""The order of the steps: screen the components, score, pick the changes, examine them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from xcpsi._engine.blocks import by_sequence
from xcpsi._engine.job import Job
from xcpsi._engine.outcome import Outcome, Run, gather
from xcpsi._engine.running.runners import Runner
from xcpsi._engine.screening import value_range
from xcpsi._engine.window import tasks
from xcpsi._engine.window.division import Unit, units

_TASK_SECONDS = 0.1
_SCORING_SECONDS_PER_VALUE = 1e-8


def run(job: Job, runner: Runner) -> Run:
    work = units(job)
    shared = [runner.share(unit) for unit in work]
    decisions = decide_all(work, shared, runner)

    counts = [sequence.detector.n_changepoints for sequence in job.sequences]
    n_changes, penalties = sum(count or 0 for count in counts), {}
    if None in counts:
        decisions = runner.fetch(decisions)
        n_changes = _count_changes(job, work, decisions)
        penalties = by_sequence(work, (decision.penalties for decision in decisions))

    calls, seconds, references = [], 0.0, []
    for unit, reference, decision in zip(work, shared, decisions, strict=True):
        known = isinstance(decision, tasks.Decision)
        references.append(runner.share(decision) if known else decision)
        for tile, n_expected in _expected_changes(unit, decision if known else None):
            cost = n_expected * unit.seconds_per_change
            n_shares = math.ceil(min(n_expected, cost / _TASK_SECONDS))
            values = unit.read(unit.test_points(tile))
            shares = (slice(first, None, n_shares) for first in range(n_shares))
            calls += [(reference, references[-1], tile, share, values) for share in shares]
            seconds += cost
    stage = "naming components" if job.method is None else "testing"
    findings = runner.map(stage, tasks.examine, calls, seconds)

    outcome = runner.call(_gather, len(work), *references, *findings)
    return Run(runner.deliver(outcome), n_changes, penalties)


def decide_all(work: list[Unit], shared: list[Any], runner: Runner) -> list[Any]:
    """The decision of each unit. `shared` holds the runner's references to the units."""
    seconds = _SCORING_SECONDS_PER_VALUE * sum(unit.n_values for unit in work)
    reads = [{tile: unit.read(unit.window_points(tile)) for tile in unit.tiles} for unit in work]
    extremes = runner.map_groups(
        "checking", value_range, [list(zip(own.values())) for own in reads], seconds / 3
    )
    screened = [
        (reference, runner.call(tasks.screen_unit, reference, *own))
        for reference, own in zip(shared, extremes, strict=True)
    ]
    groups = [
        [(*common, tile, read) for tile, read in own.items()]
        for common, own in zip(screened, reads, strict=True)
    ]
    scores = runner.map_groups("scoring", tasks.score_tile, groups, seconds)
    calls = [(*common, *own) for common, own in zip(screened, scores, strict=True)]
    return runner.map("selecting", tasks.decide, calls, seconds / 10)


def _expected_changes(unit: Unit, decision: tasks.Decision | None) -> Iterator[tuple[range, float]]:
    """The tiles that may hold changes, and about how many."""
    for tile in unit.test_tiles:
        if decision is None:
            in_all = len(unit.problems) * (unit.detector.n_changepoints or 0)
            yield tile, in_all * len(tile) / unit.footprint.n_columns
        elif n_changes := len(tasks.changes_in(decision.changes, tile)):
            yield tile, n_changes


def _count_changes(job: Job, work: list[Unit], decisions: list[tasks.Decision]) -> int:
    """The most changes that a problem has."""
    counts = np.zeros(job.shape[0], np.int64)
    for unit, decision in zip(work, decisions, strict=True):
        np.add.at(counts, unit.problems.start + decision.changes.problems, 1)
    return int(counts.max())


def _gather(n_units: int, *parts: Any) -> Outcome:
    """`parts` holds each unit's decision, and then the pairs."""
    return gather(parts[n_units:], (decision.left_out for decision in parts[:n_units]))
