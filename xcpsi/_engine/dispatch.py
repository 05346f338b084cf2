"""The entry to the engine: a job goes to its detector."""

from xcpsi._engine.job import Job, Pair, Truncation
from xcpsi._engine.outcome import Run
from xcpsi._engine.runners import Runner
from xcpsi._engine.segments import pipeline as segments_pipeline
from xcpsi._engine.segments import single_test as segments_test
from xcpsi._engine.segments.units import units as segment_units
from xcpsi._engine.window import pipeline as window_pipeline
from xcpsi._engine.window import single_test as window_test
from xcpsi._engine.window.limits import check_units
from xcpsi._engine.window.units import units as window_units


def check_size(job: Job) -> None:
    """Refuse, without reading any data, a job that could not fit in memory."""
    if job.has_window:
        check_units(list(window_units(job)))
    else:
        list(segment_units(job))


def run(job: Job, runner: Runner) -> Run:
    return (window_pipeline if job.has_window else segments_pipeline).run(job, runner)


def truncation(
    job: Job, runner: Runner, pair: Pair, span: tuple[float, float]
) -> Truncation | None:
    """One test's region within a span of effects. None if the detector does not select the pair."""
    return (window_test if job.has_window else segments_test).truncation(job, runner, pair, span)
