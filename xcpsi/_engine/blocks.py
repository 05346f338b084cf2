"""The division of a job into sequences and blocks of problems, which both detectors cut further.

It depends on the shape alone, never on the chunks or the workers. That is what makes results equal
to the last bit however they are computed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, Self

from xcpsi._core.covariance import Covariance
from xcpsi._core.window.methods import Method
from xcpsi._engine.job import AnyDetector, Job, Sequence
from xcpsi._engine.running.reads import Read, as_index


@dataclass(frozen=True, eq=False)
class Block(Generic[AnyDetector]):
    """One sequence of a block of problems: all that one run of a detector covers."""

    sequence_index: int
    problems: range
    n_components: int
    sequence: Sequence[AnyDetector]
    covariance: Covariance
    method: Method | None
    confidence: float

    @classmethod
    def all_of(cls, job: Job, n_values: int) -> Iterator[Self]:
        """Each has as many problems as fit in `n_values`, or else one."""
        n_problems, n_components, _ = job.shape
        for index, sequence in enumerate(job.sequences):
            covariance = job.covariance.for_points(as_index(sequence.points))
            height = max(1, n_values // (n_components * len(sequence.points)))
            for top in range(0, n_problems, height):
                problems = range(top, min(top + height, n_problems))
                own = covariance.for_problems(slice(top, problems.stop))
                yield cls(index, problems, n_components, sequence, own, job.method, job.confidence)

    @property
    def detector(self) -> AnyDetector:
        return self.sequence.detector

    @property
    def n_points(self) -> int:
        return len(self.sequence.points)

    def read(self, points: range, components: range | None = None) -> Read:
        """These points, counted along the sequence."""
        return Read(self.problems, self.sequence.points[points.start : points.stop], components)
