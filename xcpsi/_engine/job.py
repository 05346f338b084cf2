"""A description of the work, for either detector."""

from typing import Generic, NamedTuple, TypeVar

from xcpsi._core.covariance import Covariance
from xcpsi._core.doubt import Doubt
from xcpsi._core.segments.segmenter import Segmenter
from xcpsi._core.types import Floats
from xcpsi._core.window.detector import Detector
from xcpsi._core.window.methods import Method
from xcpsi._engine.points import Points
from xcpsi._engine.skipped import Skipped

AnyDetector = TypeVar("AnyDetector", bound=Detector | Segmenter)


class Sequence(NamedTuple, Generic[AnyDetector]):
    name: str  # for messages, such as "chromosome 7"
    points: Points
    detector: AnyDetector
    penalties: Floats | None  # (P), or None for the default
    doubt: Doubt | None = None  # about its background


class Job(NamedTuple):
    shape: tuple[int, ...]  # (P, D, N)
    sequences: list[Sequence]
    covariance: Covariance
    method: Method | None  # None to detect only
    confidence: float  # 0 without a method
    skipped: Skipped

    @property
    def has_window(self) -> bool:
        return isinstance(self.sequences[0].detector, Detector)


class Pair(NamedTuple):
    problem: int
    location: int
    component: int
    bounded: tuple[int, ...] | None = None  # the ends of its stretches, if the bound decided


class Truncation(NamedTuple):
    effect: float
    std_error: float
    region: Floats  # (pieces, 2): the effects at which the pair would be selected
    limits: Floats | None = None  # (2): the effects beyond which the bound makes a change plain
