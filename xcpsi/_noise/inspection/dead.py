"""Stretches that are no measurements: stuck, filled or interpolated ones."""

import numpy as np

from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._noise.inspection.packed import Packed, mask_of, median_of_observed, neighbours, runs_of

# A series must move this often elsewhere. One that does not is noiseless, and stays whole.
FEWEST_MOVES = 10
_CHANCE = 0.01  # that a live series has a stretch as regular
_AROUND = np.arange(1, 9)  # the runs or bends on each side that say what is usual there
# Where the resolution is more than this share of a usual step, the series counts or is coarsely
# rounded, and equal values are nothing special.
COARSE = 0.3
_SHORTEST_NATURAL = 3  # the least mean length that such a series' runs are credited with
# Up to this length a run is a reading that was held, and its first point is real.
_LONGEST_HOLD = 10
# A series with this share of its readings held is logged faster than it is measured, throughout.
_HOLDING = 0.25


def stuck(series: Packed) -> Bools:
    """Runs of one value that are longer than chance allows there."""
    shape, ties = series.values.shape, (series.steps == 0).ravel()
    if not (ties[1:] & ties[:-1]).any():
        return np.zeros(shape, bool)
    bounds = np.flatnonzero(np.append(True, ~ties))
    starts, lengths = bounds[:-1], np.diff(bounds)
    observed = ~np.isnan(series.values.ravel()[starts])
    starts, lengths = starts[observed], lengths[observed]
    rows, values = starts // shape[1], series.values.ravel()[starts]
    n_short = np.bincount(rows, lengths <= _LONGEST_HOLD)
    is_live = (n_short >= FEWEST_MOVES) & (2 * n_short > np.bincount(rows))
    long = np.flatnonzero((lengths > 2) & is_live[rows])

    sides = np.stack([neighbours(values, rows, long, side * _AROUND) for side in (-1, 1)])
    usual_step = np.fmin.reduce(median_of_observed(np.abs(np.diff(sides))))
    tie_chance = series.resolution[rows[long]] / usual_step
    recurs = (sides == values[long, None]).sum(axis=(0, 2)) >= 2
    # Among runs that are natural, the second longest nearby stands for the mean of their lengths.
    nearby = np.nan_to_num(neighbours(lengths, rows, long, np.append(-_AROUND, _AROUND)))
    natural = np.exp(-1 / np.maximum(np.sort(nearby)[:, -2], _SHORTEST_NATURAL))
    is_fine = (tie_chance <= COARSE) & ~recurs
    tie_chance = np.where(is_fine, tie_chance, natural)
    # Where many fine readings repeat, it is no longer one run that was singled out of the series.
    n_tried = series.counts[rows[long]] / np.where(
        is_fine, np.bincount(rows[long], is_fine)[rows[long]], 1
    )
    # Zero counts, dry days and saturation: a series may rest at a bound that it keeps returning to.
    for pick in (np.fmin, np.fmax):
        at_bound = values == pick.reduce(series.values, axis=1)[rows]
        n_visits = np.bincount(rows, at_bound & (lengths <= _LONGEST_HOLD))
        tie_chance[at_bound[long] & (n_visits[rows[long]] > 2)] = 1.0
    long = long[_beyond_chance(tie_chance, lengths[long] - 1, n_tried)]
    is_holding = np.bincount(rows[long], minlength=shape[0]) > _HOLDING * np.maximum(
        np.bincount(rows, minlength=shape[0]), FEWEST_MOVES
    )
    long = np.union1d(long, np.flatnonzero(is_holding[rows] & (lengths > 1)))
    firsts = starts[long] + (lengths[long] <= _LONGEST_HOLD)
    return mask_of(firsts, starts[long] + lengths[long], len(ties)).reshape(shape)


def interpolated(series: Packed) -> Bools:
    """The inner points of straight stretches that are longer than chance allows there."""
    shape = series.values.shape
    bends = np.abs(np.diff(series.steps, prepend=np.nan))
    # Rounding bends a straight line by one step of the resolution, single precision by a few.
    blur = 4 * np.finfo(np.float32).eps * series.magnitudes
    tolerance = np.fmax(1.5 * series.resolution, np.minimum(blur, 8 * series.resolution))
    starts, stops = runs_of((bends <= tolerance[:, None]).ravel())
    rises = np.abs(series.values.ravel()[stops] - series.values.ravel()[starts - 1])
    sloped = (stops - starts > 1) & (rises > 2 * tolerance[starts // shape[1]])
    starts, stops = starts[sloped], stops[sloped]
    bent = np.flatnonzero(bends > tolerance[:, None]) if len(starts) else starts
    rows, owners = starts // shape[1], bent // shape[1]
    is_live = np.bincount(owners, minlength=shape[0])[rows] >= FEWEST_MOVES
    starts, stops, rows = starts[is_live], stops[is_live], rows[is_live]

    last_of_row = np.searchsorted(owners, rows, "right") - 1
    following = np.minimum(np.searchsorted(bent, starts), last_of_row)
    sizes = bends.ravel()[bent]
    sides = [neighbours(sizes, owners, following, each) for each in (-_AROUND, _AROUND - 1)]
    chance = tolerance[rows] / np.fmin.reduce(median_of_observed(np.stack(sides)))
    found = (chance <= COARSE) & _beyond_chance(chance, stops - starts, series.counts[rows])
    return mask_of(starts[found], stops[found], bends.size).reshape(shape)


def _beyond_chance(chance_each: Floats, n_in_a_row: Ints, n_tried: Floats | Ints) -> Bools:
    return n_in_a_row * np.log(chance_each) < np.log(_CHANCE / n_tried)
