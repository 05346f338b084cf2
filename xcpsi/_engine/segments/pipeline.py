"""The order of the steps: survey the cohort, find its sites, then segment and test each series."""

from itertools import islice
from typing import Any

import numpy as np

from xcpsi._core.segments.locations import NEAR, Options, shared_locations
from xcpsi._core.segments.partition import NO_DISCOUNTS, Discounts
from xcpsi._engine.job import Job
from xcpsi._engine.outcome import LeftOut, Pairs, Run, count_changes, gather
from xcpsi._engine.running.runners import Runner
from xcpsi._engine.segments import series_tasks, site_tasks
from xcpsi._engine.segments.division import Unit, units
from xcpsi._engine.segments.series_tasks import Findings

_SECONDS_PER_VALUE = 5e-8  # roughly, of a step; it only decides whether threads are worth it
_STOPS = ("before_stop", "after_stop")


def run(job: Job, runner: Runner) -> Run:
    """Everything is computed now: a test needs its whole series, which would be read again."""
    work = units(job)
    shared = [runner.share(unit) for unit in work]
    confidence = None if job.method is None else job.confidence
    calls = [
        (
            reference,
            block,
            series_tasks.discounts_for(unit, discounts, block),
            confidence,
            unit.read(range(unit.n_points), block),
        )
        for unit, reference, discounts in zip(
            work, shared, discounts_of(work, shared, runner), strict=True
        )
        for block in unit.component_blocks()
    ]
    stage, effort = ("segmenting", 1) if confidence is None else ("testing", 5)
    results = iter(
        runner.fetch(runner.map(stage, series_tasks.examine, calls, effort * _seconds(work)))
    )

    parts, left_out = [], []
    penalties: dict[int, Any] = {}
    for unit in work:
        findings: list[Findings] = list(islice(results, len(unit.component_blocks())))
        parts.append(_pairs_of(unit, findings))
        _, constant, without_noise = np.concatenate([each.screening for each in findings], axis=2)
        left_out.append(LeftOut(unit.sequence_index, unit.problems.start, constant, without_noise))
        of_sequence = penalties.setdefault(unit.sequence_index, np.empty(job.shape[0]))
        of_sequence[unit.problems.start : unit.problems.stop] = unit.penalties
    outcome = gather(parts, left_out)
    n_changes = count_changes(outcome.pairs["problem"], outcome.pairs["location"])
    return Run(runner.deliver(outcome), n_changes, penalties)


def discounts_of(work: list[Unit], shared: list[Any], runner: Runner) -> list[Discounts]:
    """Those of each unit. `shared` holds the runner's references to the units."""
    if not work or work[0].n_components == 1:
        return [NO_DISCOUNTS] * len(work)
    tiles = [unit.tiles(unit.n_points) for unit in work]
    calls: list[tuple[Any, ...]] = [
        (unit.read(tile.core),) for unit, own in zip(work, tiles, strict=True) for tile in own
    ]
    surveyed = iter(runner.map("checking", site_tasks.survey_tile, calls, _seconds(work) / 10))
    surveys = [
        runner.call(site_tasks.survey, reference, *islice(surveyed, len(own)))
        for reference, own in zip(shared, tiles, strict=True)
    ]
    reads = list(map(site_tasks.site_reads, work, runner.fetch(surveys)))
    calls = [
        (reference, survey, tile, points, unit.read(points))
        for unit, reference, survey, own in zip(work, shared, surveys, reads, strict=True)
        for tile, points in own
    ]
    found = iter(
        runner.fetch(runner.map("finding sites", site_tasks.find_sites, calls, _seconds(work)))
    )
    return [site_tasks.merge_discounts(*islice(found, len(own))) for own in reads]


def _seconds(work: list[Unit]) -> float:
    return _SECONDS_PER_VALUE * sum(len(u.problems) * u.n_components * u.n_points for u in work)


def _pairs_of(unit: Unit, findings: list[Findings]) -> Pairs | None:
    """With the locations settled, and in the indices of the whole array."""
    findings = [each for each in findings if len(each.pairs["problem"])]
    if not findings:
        return None
    pairs, better = (
        {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        for parts in ([each.pairs for each in findings], [each.better for each in findings])
    )
    options = Options(*map(np.concatenate, zip(*(each.options for each in findings), strict=True)))
    # Each pair's options are consecutive, and its number starts afresh in each block.
    firsts = np.cumsum([0, *(len(each.pairs["problem"]) for each in findings)])[:-1]
    numbers = options.pairs + np.repeat(firsts, [len(each.options.pairs) for each in findings])
    # The problems are laid end to end, so that they share nothing.
    offsets = pairs["problem"] * (unit.n_points + NEAR)
    earliest, latest = options.earliest + offsets[numbers], options.latest + offsets[numbers]
    options = options._replace(pairs=numbers, earliest=earliest, latest=latest)
    places = shared_locations(options)
    changes = np.unique(places, return_inverse=True)[1]
    pairs["score"] = np.bincount(changes, pairs["score"])[changes]
    pairs["location"], pairs["location_before"] = places - offsets, places - offsets - 1
    if better:
        owners = better.pop("pair") + np.repeat(firsts, [len(f.better["pair"]) for f in findings])
        chosen = pairs["location"][owners]
        fits = (better.pop("earliest") <= chosen) & (chosen <= better.pop("latest"))
        for name, values in better.items():
            pairs[name][owners[fits]] = values[fits]
        pairs["location_low"] = np.minimum(pairs["location_low"], pairs["location"])
        pairs["location_high"] = np.maximum(pairs["location_high"], pairs["location"])
    pairs["problem"] += unit.problems.start
    points = np.asarray(unit.sequence.points)
    for name, indices in pairs.items():
        if name in _STOPS:
            pairs[name] = points[indices - 1] + 1
        elif name.startswith(("location", "before", "after")):
            pairs[name] = points[indices]
    return pairs
