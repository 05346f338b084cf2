"""Points that are no measurements: fill values, and stuck or interpolated stretches."""

import numpy as np

from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._noise.inspection.packed import Packed, mask_of, median_of_observed, neighbours, runs_of

# A series must move this often elsewhere. One that does not is noiseless, and stays whole.
_FEWEST_MOVES = 10
_FILL_DISTANCE = 3.0  # times the whole range of the other values; no tail of noise gets there
_CHANCE = 0.01  # that a live series has a stretch as regular
_AROUND = np.arange(1, 9)  # the runs or bends on each side that say what is usual there
# Where the resolution is more than this share of a usual step, the series counts or is coarsely
# rounded, and equal values are nothing special.
_COARSE = 0.3
# Up to this length a run is a reading that was held, and its first point is real.
_LONGEST_HOLD = 10


def fill_values(series: Packed) -> Bools:
    """A series' least or greatest value, wherever it stands, if it is far from all the others."""
    values = series.values
    least, greatest = (pick.reduce(values, axis=1, keepdims=True) for pick in (np.fmin, np.fmax))
    inner = (values > least) & (values < greatest)
    low = values.min(axis=1, keepdims=True, where=inner, initial=np.inf)
    high = values.max(axis=1, keepdims=True, where=inner, initial=-np.inf)
    moves = np.count_nonzero(inner & (np.abs(series.steps) > 0), axis=1, keepdims=True)
    margin = np.where(
        (moves >= _FEWEST_MOVES) & (high > low), _FILL_DISTANCE * (high - low), np.inf
    )
    return (low - values > margin) | (values - high > margin)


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
    is_live = (n_short >= _FEWEST_MOVES) & (2 * n_short > np.bincount(rows))
    long = np.flatnonzero((lengths > 2) & is_live[rows])

    sides = np.stack([neighbours(values, rows, long, side * _AROUND) for side in (-1, 1)])
    usual_step = np.fmin.reduce(median_of_observed(np.abs(np.diff(sides))))
    tie_chance = series.resolution[rows[long]] / usual_step
    recurs = (sides == values[long, None]).sum(axis=(0, 2)) >= 2
    # Among runs that are natural, the second longest nearby stands for the mean of their lengths.
    nearby = np.nan_to_num(neighbours(lengths, rows, long, np.append(-_AROUND, _AROUND)))
    natural = np.exp(-1 / np.maximum(np.sort(nearby)[:, -2], 2))
    tie_chance = np.where((tie_chance <= _COARSE) & ~recurs, tie_chance, natural)
    long = long[_beyond_chance(tie_chance, lengths[long] - 1, series.counts[rows[long]])]
    firsts = starts[long] + (lengths[long] <= _LONGEST_HOLD)
    return mask_of(firsts, starts[long] + lengths[long], len(ties)).reshape(shape)


def interpolated(series: Packed) -> Bools:
    """The inner points of straight stretches that are longer than chance allows there."""
    shape = series.values.shape
    bends = np.abs(np.diff(series.steps, prepend=np.nan))
    # Rounding bends a straight line by one step of the resolution, single precision by a few.
    blur = 4 * np.finfo(np.float32).eps * np.fmax.reduce(np.abs(series.values), axis=1)
    tolerance = np.fmax(1.5 * series.resolution, np.minimum(blur, 8 * series.resolution))
    starts, stops = runs_of((bends <= tolerance[:, None]).ravel())
    sloped = (stops - starts > 1) & (
        series.values.ravel()[starts - 1] != series.values.ravel()[stops]
    )
    starts, stops = starts[sloped], stops[sloped]
    bent = np.flatnonzero(bends > tolerance[:, None]) if len(starts) else starts
    rows, owners = starts // shape[1], bent // shape[1]
    is_live = np.bincount(owners, minlength=shape[0])[rows] >= _FEWEST_MOVES
    starts, stops, rows = starts[is_live], stops[is_live], rows[is_live]

    last_of_row = np.searchsorted(owners, rows, "right") - 1
    following = np.minimum(np.searchsorted(bent, starts), last_of_row)
    sizes = bends.ravel()[bent]
    sides = [neighbours(sizes, owners, following, each) for each in (-_AROUND, _AROUND - 1)]
    chance = tolerance[rows] / np.fmin.reduce(median_of_observed(np.stack(sides)))
    found = (chance <= _COARSE) & _beyond_chance(chance, stops - starts, series.counts[rows])
    return mask_of(starts[found], stops[found], bends.size).reshape(shape)


def _beyond_chance(chance_each: Floats, n_in_a_row: Ints, n_points: Ints) -> Bools:
    return n_in_a_row * np.log(chance_each) < np.log(_CHANCE / n_points)
