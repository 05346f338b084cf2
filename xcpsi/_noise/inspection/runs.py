"""Runs of equal values: one reading that was held, or a level without noise.

A run that begins within the noise is one reading, whether it is held twice or for a month. One that
begins and ends with a jump is a level, as is one at a floor: no reads, switched off, saturated.
"""

from math import isqrt
from typing import NamedTuple

import numpy as np

from xcpsi._core.arrays import mask_of, median_of_observed
from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._noise.inspection.packed import Packed, neighbours

FEWEST_MOVES = 10  # A series that moves less often has no noise to judge its runs by.
SHORTEST_LEVEL = 3  # readings; one or two are outliers
CHANCE = 0.01  # that an ordinary series has what is taken for an event
AROUND = np.r_[-8:0, 1:9]  # the neighbours that say what is usual at a place
# Where the resolution is more than this share of a usual step, the series counts or is coarsely
# rounded, and equal values are nothing special.
COARSE = 0.3
JUMP = 6.0  # usual steps, which is four of their standard deviations
_HOLDING = 0.25  # the share of the readings that is held, where a series is logged too fast
_MANY_READINGS, _LONG_HOLD = 50, 10
_STEADY = 1.75  # the ratio of long holds to short ones that a jittering clock stays under
_WILD = 8.0  # the ratio of the quartiles of the steps' sizes, which is 3.6 in Gaussian noise


class Runs(NamedTuple):
    repeats: Bools  # (R, n): all but the first point of each held reading
    exact: Bools  # (R, n): the levels in series that have noise elsewhere
    is_staircase: Bools  # (R): all levels, and no noise
    holds: Floats  # (R): where every reading is held, for how long that of a typical point is


def equal_runs(series: Packed, resolution: Floats) -> Runs:
    (n_series, n_points), flat = series.values.shape, series.values.ravel()
    nowhere = np.zeros((n_series, n_points), bool)
    out = Runs(nowhere, nowhere, np.zeros(n_series, bool), np.ones(n_series))
    ties = series.steps == 0
    if not ties.any():
        return out
    bounds = np.flatnonzero(np.append(True, ~ties.ravel()))
    observed = ~np.isnan(flat[bounds[:-1]])
    starts, lengths = bounds[:-1][observed], np.diff(bounds)[observed]
    rows, values = starts // n_points, flat[starts]
    n_runs, at_floor = np.bincount(rows, minlength=n_series), _at_floor(series, rows, values)

    # By chance a value follows itself no more often than it comes back after one other.
    excess = (lengths > 1) - 1.0 * np.append(values[2:] == values[:-2], [False, False])[: len(rows)]
    n_off_floor = np.maximum(np.bincount(rows, ~at_floor, n_series), 1)
    excess = np.bincount(rows, excess * ~at_floor, n_series) / n_off_floor
    is_holding = excess > _HOLDING + np.maximum(n_runs, 1) ** -0.5
    for row in np.flatnonzero(is_holding):
        own = np.arange(*np.searchsorted(rows, [row, row + 1]))
        own = own[~at_floor[own]]
        if _is_staircase(values[own], lengths[own], resolution[row]):
            out.is_staircase[row] = True
        else:
            out.holds[row] = np.average(lengths[own], weights=lengths[own])
    is_noisy = (n_runs > FEWEST_MOVES) & ~out.is_staircase

    long = np.flatnonzero((lengths >= SHORTEST_LEVEL) & is_noisy[rows])
    entries = np.abs(series.steps.ravel()[starts - 1])
    usual = median_of_observed(neighbours(entries, rows, long, AROUND))
    nearby = np.sort(np.nan_to_num(neighbours(lengths, rows, long, AROUND)))
    jumps = np.fmin.reduce(neighbours(entries, rows, long, np.arange(2)), axis=1) > JUMP * usual
    # The upper quartile of the lengths nearby is that of one reading.
    jumps &= lengths[long] >= SHORTEST_LEVEL * nearby[:, -len(AROUND) // 4]

    # Where ties are natural, the second longest run nearby stands for the mean of their lengths.
    tie_chance = resolution[rows[long]] / usual
    is_natural = ~(tie_chance <= COARSE) | at_floor[long] | is_holding[rows[long]]
    natural = np.exp(-1 / np.maximum(nearby[:, -2], SHORTEST_LEVEL))
    tie_chance = np.where(is_natural, natural, tie_chance)
    is_odd = beyond_chance(tie_chance, lengths[long] - 1, series.counts[rows[long]])

    levels = long[jumps | (is_odd & at_floor[long])]
    is_held = (is_holding & is_noisy)[rows]
    is_held[long[is_odd]], is_held[levels] = True, False
    stops = starts + lengths
    return out._replace(
        repeats=mask_of(starts[is_held] + 1, stops[is_held], len(flat)).reshape(n_series, -1),
        exact=mask_of(starts[levels], stops[levels], len(flat)).reshape(n_series, -1),
    )


def beyond_chance(chance_each: Floats, n_in_a_row: Ints, n_tried: Ints) -> Bools:
    return n_in_a_row * np.log(chance_each) < np.log(CHANCE / n_tried)


def _at_floor(series: Packed, rows: Ints, values: Floats) -> Bools:
    """The runs at an end of their series' range, if that is zero or is met more than once."""
    found = np.zeros(len(rows), bool)
    for pick in (np.fmin, np.fmax):
        at_end = values == pick.reduce(series.values, axis=1)[rows]
        found |= at_end & ((values == 0) | (np.bincount(rows, at_end)[rows] > 1))
    return found


def _is_staircase(values: Floats, lengths: Ints, resolution: float) -> bool:
    """Whether a series' runs are all levels. Held readings are many and regular, and scatter."""
    shortest, typical, longest = np.quantile(lengths, [0.1, 0.5, 0.9])
    if typical < SHORTEST_LEVEL or len(values) <= FEWEST_MOVES:
        return bool(typical >= SHORTEST_LEVEL)
    lag, are_few = isqrt(len(values)), len(values) < _MANY_READINGS
    small, near, large = np.quantile(np.abs(np.diff(values)), [0.25, 0.5, 0.75])
    far = np.median(np.abs(values[lag:] - values[:-lag]))
    # Noise goes no further in a lag, steps that add up go its root, and a ramp all of it.
    if longest <= _STEADY * shortest:
        return are_few and far > near * lag**0.75
    adds_up = (
        far > near * lag**0.125 and resolution <= COARSE * near
    )  # unlike a slow, coarse sensor
    return sum([adds_up, are_few, typical > _LONG_HOLD, large > _WILD * small]) >= 2
