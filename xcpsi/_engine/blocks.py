"""The division of a job into sequences and blocks of problems, which both detectors cut further.

It depends on the shape alone, never on the chunks or the workers. That is what makes results equal
to the last bit however they are computed.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, Self

import numpy as np

from xcpsi._core.arrays import blocks
from xcpsi._core.covariance import Covariance
from xcpsi._core.types import Floats
from xcpsi._core.window.methods import Method
from xcpsi._engine.job import AnyDetector, Job, Sequence
from xcpsi._engine.outcome import LeftOut
from xcpsi._engine.points import as_index
from xcpsi._engine.running.reads import Read
from xcpsi._engine.screening import Screening
from xcpsi._engine.skipped import Skipped


@dataclass(frozen=True, eq=False)
class Block(Generic[AnyDetector]):
    """One sequence of a block of problems: all that one run of a detector covers."""

    sequence_index: int
    problems: range
    n_components: int
    sequence: Sequence[AnyDetector]
    covariance: Covariance
    skipped: Skipped  # counted within the block
    method: Method | None
    confidence: float

    @classmethod
    def all_of(cls, job: Job, n_values: int) -> Iterator[Self]:
        """Each has as many problems as fit in `n_values`, or else one."""
        n_problems, n_components, _ = job.shape
        for index, sequence in enumerate(job.sequences):
            covariance = job.covariance.for_points(as_index(sequence.points))
            for problems in blocks(n_problems, n_values // (n_components * len(sequence.points))):
                yield cls(
                    index,
                    problems,
                    n_components,
                    sequence,
                    covariance.for_problems(as_index(problems)),
                    job.skipped.within(problems, range(n_components), sequence.points),
                    job.method,
                    job.confidence,
                )

    @property
    def detector(self) -> AnyDetector:
        return self.sequence.detector

    @property
    def n_points(self) -> int:
        return len(self.sequence.points)

    @property
    def n_values(self) -> int:
        return len(self.problems) * self.n_components * self.n_points

    def read(self, points: range, components: range | None = None) -> Read:
        """These points, counted along the sequence."""
        components = components or range(self.n_components)
        blanks = self.skipped.within(range(len(self.problems)), components, points)
        own = self.sequence.points[points.start : points.stop]
        return Read(self.problems, components, own, blanks)

    def left_out(self, screening: Screening) -> LeftOut:
        origin = np.array([self.sequence_index, self.problems.start, 0])
        masks = screening.constant, screening.without_noise
        return LeftOut(*(origin + np.argwhere(mask[None]) for mask in masks))


def by_sequence(work: Iterable[Block], of_problems: Iterable[Floats]) -> dict[int, Floats]:
    """(P) by the sequence's index, from the values of each block's problems."""
    parts = defaultdict(list)
    for block, own in zip(work, of_problems, strict=True):
        parts[block.sequence_index].append(own)
    return {index: np.concatenate(own) for index, own in parts.items()}
