"""The entry to the engine: a job goes to the pipeline of its detector."""

from xcpsi._engine.job import Job
from xcpsi._engine.outcome import Run
from xcpsi._engine.runners import Runner
from xcpsi._engine.window import pipeline


def run(job: Job, runner: Runner) -> Run:
    return pipeline.run(job, runner)
