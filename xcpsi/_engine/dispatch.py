"""The entry to the engine: a job goes to its detector."""

from typing import Any

from xcpsi._engine.job import Job, Pair, Truncation
from xcpsi._engine.outcome import Run
from xcpsi._engine.running.runners import Runner
from xcpsi._engine.segments import pipeline as segments_pipeline
from xcpsi._engine.segments import single_test as segments_test
from xcpsi._engine.segments.division import units as segment_units
from xcpsi._engine.window import pipeline as window_pipeline
from xcpsi._engine.window import single_test as window_test
from xcpsi._engine.window.division import units as window_units


def units_of(job: Job) -> list[Any]:
    """Refuses, without reading any data, a job that could not fit in memory."""
    return window_units(job) if job.has_window else segment_units(job)


def run(job: Job, runner: Runner) -> Run:
    return (window_pipeline if job.has_window else segments_pipeline).run(job, runner)


def truncation(
    job: Job, runner: Runner, pair: Pair, span: tuple[float, float]
) -> Truncation | None:
    """One test's region within a span of effects. None if the detector does not select the pair."""
    test = window_test if job.has_window else segments_test
    for unit in units_of(job):
        if pair.problem in unit.problems and pair.location in unit.sequence.points:
            return runner.fetch([test.truncation(unit, runner, pair, span)])[0]
    return None
