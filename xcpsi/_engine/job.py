"""A description of the work, for either detector."""

from typing import NamedTuple

from xcpsi._core.covariance import Covariance
from xcpsi._core.types import Floats
from xcpsi._core.window.detector import Detector
from xcpsi._core.window.methods import Method
from xcpsi._engine.reads import Points


class Sequence(NamedTuple):
    name: str  # for messages, such as "chromosome 7"
    points: Points
    detector: Detector
    penalties: Floats | None  # (P), or None for the default


class Job(NamedTuple):
    shape: tuple[int, ...]  # (P, D, N)
    sequences: list[Sequence]
    covariance: Covariance
    method: Method | None  # None to detect only
    confidence: float
