"""Fill values: codes such as -9999 that stand for a missing reading."""

from itertools import product

import numpy as np

from xcpsi._core.arrays import runs_of
from xcpsi._core.types import Bools, Floats
from xcpsi._noise.inspection.packed import FUZZ, Packed
from xcpsi._noise.inspection.runs import FEWEST_MOVES, JUMP

# A fill value is whole or recurs exactly. It lies this many times the range of the other values
# from them, or if it recurs often, a jump away. No tail of noise does either.
_RANGES = 3.0
_MOST_CODES = 2  # at either end of a series' values
_HUGE = 1e15
_INTEGER_ENDS = {2**bits - less for bits in (15, 16, 31, 32) for less in (0, 1)}
_SCATTERED = 2.5  # the mean length of a value's runs, up to which they are no segments


def fill_values(series: Packed) -> Bools:
    values, found = series.values, np.zeros(series.values.shape, bool)
    suspect = np.zeros(len(values), bool)
    for pick in (np.fmin, np.fmax):
        extreme = pick.reduce(values, axis=1)
        suspect |= extreme == extreme.round()
        suspect |= np.count_nonzero(values == extreme[:, None], axis=1) > 1
    for row in np.flatnonzero(suspect):
        low, high = _live_range(values[row, : series.counts[row]])
        found[row] = (values[row] < low) | (values[row] > high)
    return found


def _live_range(values: Floats) -> tuple[float, float]:
    """The narrowest range of the values beyond which all are codes."""
    distinct = np.unique(values)
    gaps = np.diff(distinct)
    for below, above in product(range(_MOST_CODES, -1, -1), repeat=2):
        distances = np.append(gaps[:below], gaps[len(gaps) - above :])
        if 0 < below + above < len(gaps) and distances.min() > _RANGES * gaps.min():
            low, high = distinct[below], distinct[-1 - above]
            live = values[(values >= low) & (values <= high)]
            codes = [*distinct[:below], *distinct[len(distinct) - above :]]
            if all(_is_code(*each, values, live) for each in zip(codes, distances, strict=True)):
                return low, high
    return -np.inf, np.inf


def _is_code(code: float, distance: float, values: Floats, live: Floats) -> bool:
    steps = np.abs(np.diff(live))
    steps, times = steps[steps > FUZZ * np.abs(live[1:])], np.count_nonzero(values == code)
    if len(steps) < FEWEST_MOVES or not (times > 1 or code == round(code)):
        return False
    usual = np.median(steps)
    if not (distance > _RANGES * np.ptp(live) or (distance > JUMP * usual and times > 2)):
        return False
    # Long runs of a far value are a state of the series, unless it is written like a code.
    has_one_digit = abs(code) >= 99 and len(set(f"{abs(code):.7g}") - {"."}) == 1
    is_scattered = times <= _SCATTERED * len(runs_of(values == code)[0])
    is_sentinel = code == -1 or abs(code) in _INTEGER_ENDS or abs(code) >= _HUGE
    return bool(has_one_digit or is_sentinel or is_scattered)
