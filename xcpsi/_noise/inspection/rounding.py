"""The step to which each series was rounded."""

import numpy as np

from xcpsi._core.types import Floats
from xcpsi._noise.inspection.packed import Packed

_ENOUGH = 1024  # steps, to see a grid
_GAP, _STRAYS = 2.5, 50  # Sizes this factor apart have only one step in so many between them.
# Of the steps across the grid, a sixth begin a run of three, as the values flicker between two
# readings. Spikes and changes seldom do.
_FLICKERING, _FEWEST_FLICKERS = 0.1, 5


def resolution_of(series: Packed) -> Floats:
    """(R): the least step that each series takes; infinite if it takes none.

    Rounded values less a smooth curve take small steps as well, which do not count.
    """
    sizes = np.abs(series.steps)
    least = sizes.min(axis=1, where=sizes > 0, initial=np.inf)
    ordered = np.sort(sizes[:, :: 1 + 2 * (sizes.shape[1] // (2 * _ENOUGH))])
    counts = np.count_nonzero(~np.isnan(ordered), axis=1, keepdims=True)
    ranks = np.arange(ordered.shape[1])
    above = np.minimum(ranks + 1 + counts // _STRAYS, ranks[-1])
    higher, typical = (np.take_along_axis(ordered, at, 1) for at in (above, (above + counts) // 2))
    is_gap = (higher > _GAP * ordered) & (typical < _GAP * higher) & (above < 0.95 * counts)
    grid = higher.max(axis=1, where=is_gap, initial=0)
    rows = np.flatnonzero(grid > _GAP * least)
    crosses = sizes[rows] > grid[rows, None] / 2
    flickers = np.count_nonzero(crosses[:, :-2] & crosses[:, 1:-1] & crosses[:, 2:], axis=1)
    rows = rows[flickers >= np.maximum(_FLICKERING * crosses.sum(axis=1), _FEWEST_FLICKERS)]
    least[rows] = grid[rows]
    return least
