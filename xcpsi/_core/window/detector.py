"""The settings of the detector for one sequence."""

from dataclasses import dataclass

from xcpsi._core.window.statistics.base import Statistic


@dataclass(frozen=True)
class Detector:
    """How changes are sought. Without `n_changepoints`, a penalty chooses their number."""

    window: int
    tolerance: int
    statistic: Statistic
    standardize: bool = True
    n_changepoints: int | None = None
    # Detect on the points 0, 2, 4, ... alone, and leave the others for testing.
    hold_out: bool = False

    def n_columns(self, n_points: int) -> int:
        """The number of feasible locations. Column ``j`` is location ``j + window``."""
        return max(n_points - 2 * self.window + 1, 0)
