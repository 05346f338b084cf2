"""Gaps that were filled with a straight line."""

import numpy as np

from xcpsi._core.arrays import mask_of, median_of_observed, runs_of
from xcpsi._core.types import Bools, Floats
from xcpsi._noise.inspection.packed import Packed, neighbours
from xcpsi._noise.inspection.runs import AROUND, COARSE, FEWEST_MOVES, beyond_chance


def interpolated(series: Packed, resolution: Floats) -> Bools:
    """The inner points of straight stretches that are longer than chance allows there."""
    shape = series.values.shape
    bends = np.abs(np.diff(series.steps, prepend=np.nan))
    # Rounding bends a straight line by one step of the resolution, single precision by a few.
    blur = 4 * np.finfo(np.float32).eps * series.magnitudes
    tolerance = np.fmax(1.5 * resolution, np.minimum(blur, 8 * resolution))
    starts, stops = runs_of((bends <= tolerance[:, None]).ravel())
    rises = np.abs(series.values.ravel()[stops] - series.values.ravel()[starts - 1])
    sloped = (stops - starts > 1) & (rises > 2 * tolerance[starts // shape[1]])
    starts, stops = starts[sloped], stops[sloped]
    bent = np.flatnonzero(bends > tolerance[:, None]) if len(starts) else starts
    rows, owners = starts // shape[1], bent // shape[1]
    is_live = np.bincount(owners, minlength=shape[0])[rows] >= FEWEST_MOVES
    starts, stops, rows = starts[is_live], stops[is_live], rows[is_live]

    following = np.minimum(np.searchsorted(bent, starts), np.searchsorted(owners, rows + 1) - 1)
    usual = median_of_observed(neighbours(bends.ravel()[bent], owners, following, AROUND))
    chance = tolerance[rows] / usual
    found = (chance <= COARSE) & beyond_chance(chance, stops - starts, series.counts[rows])
    return mask_of(starts[found], stops[found], bends.size).reshape(shape)
