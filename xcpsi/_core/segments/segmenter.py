"""The settings of the detector for one sequence, and the lengths that its tests compare."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xcpsi._core.types import Ints

# 1, 2, 3, 4, 6, 8, 12, ...: a neighbouring change can shift a little without altering a test.
LADDER = np.unique(np.outer([2, 3], 2 ** np.arange(42)) // 2)
# The points next to a change decide its location, so they are left out of its test.
GAP_DIVISOR = 4


@dataclass(frozen=True)
class Segmenter:
    min_size: int
    max_window: int


class Sides(NamedTuple):
    """What T tests compare, in observed points. Each field is (T, 2): before, and after."""

    reach: Ints  # from the change to the far end of the stretch
    gap: Ints  # from the change to the near end
    longest: Ints  # segments from `reach` up to this length give the same stretch


def sides_of(lengths: Ints, max_windows: Ints) -> Sides:
    """From the `lengths` (T, 2) of the segments that meet at each change."""
    limit = max_windows[:, None]
    rung = np.searchsorted(LADDER, lengths, "right") - 1
    is_capped = lengths >= limit
    reach = np.where(is_capped, limit, LADDER[rung])
    longest = np.where(is_capped, LADDER[-1], np.minimum(LADDER[rung + 1], limit) - 1)
    gap = np.repeat(reach.min(axis=1, keepdims=True) // GAP_DIVISOR, 2, axis=1)
    return Sides(reach, gap, longest)
