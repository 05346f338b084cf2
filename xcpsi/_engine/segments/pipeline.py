"""The order of the steps: survey the cohort, find its sites, then segment and test each series."""

from typing import Any

from xcpsi._core.segments.partition import NO_DISCOUNTS, Discounts
from xcpsi._engine.blocks import by_sequence
from xcpsi._engine.job import Job
from xcpsi._engine.outcome import Run, count_changes, gather
from xcpsi._engine.running.runners import Calls, Runner
from xcpsi._engine.segments import site_tasks
from xcpsi._engine.segments.division import Unit, units
from xcpsi._engine.segments.series_tasks import discounts_for, examine
from xcpsi._engine.segments.settling import settle

_SECONDS_PER_VALUE = 5e-8  # roughly, of a step; it only decides whether threads are worth it


def run(job: Job, runner: Runner) -> Run:
    """Everything is computed now: a test needs its whole series, which would be read again."""
    work = units(job)
    shared = [runner.share(unit) for unit in work]
    groups = [
        [
            (
                reference,
                block,
                discounts_for(unit, own, block),
                unit.read(range(unit.n_points), block),
            )
            for block in unit.component_blocks()
        ]
        for unit, reference, own in zip(
            work, shared, discounts_of(work, shared, runner), strict=True
        )
    ]
    stage, effort = ("segmenting", 1) if job.method is None else ("testing", 5)
    findings = runner.map_groups(stage, examine, groups, effort * _seconds(work))
    settled = runner.fetch(_for_each(runner, settle, shared, findings))
    outcome = gather((pairs for pairs, _ in settled), (left_out for _, left_out in settled))
    n_changes = count_changes(outcome.pairs["problem"], outcome.pairs["location"])
    return Run(runner.deliver(outcome), n_changes, by_sequence(work, (u.penalties for u in work)))


def discounts_of(work: list[Unit], shared: list[Any], runner: Runner) -> list[Discounts]:
    """Those of each unit. `shared` holds the runner's references to the units."""
    if not work or work[0].n_components == 1:
        return [NO_DISCOUNTS] * len(work)
    groups: list[Calls] = [[(u.read(tile.core),) for tile in u.tiles(u.n_points)] for u in work]
    tiles = runner.map_groups("checking", site_tasks.survey_tile, groups, _seconds(work) / 10)
    surveys = _for_each(runner, site_tasks.survey, shared, tiles)
    reads = map(site_tasks.site_reads, work, runner.fetch(surveys))
    groups = [
        [(reference, survey, tile, points, unit.read(points)) for tile, points in own]
        for unit, reference, survey, own in zip(work, shared, surveys, reads, strict=True)
    ]
    found = runner.map_groups("finding sites", site_tasks.find_sites, groups, _seconds(work))
    return runner.fetch([runner.call(site_tasks.merge_discounts, *own) for own in found])


def _for_each(runner: Runner, task: Any, shared: list[Any], parts: list[list[Any]]) -> list[Any]:
    return [runner.call(task, unit, *own) for unit, own in zip(shared, parts, strict=True)]


def _seconds(work: list[Unit]) -> float:
    return _SECONDS_PER_VALUE * sum(unit.n_values for unit in work)
