"""How strongly each series speaks for a change at each location, at each of several windows."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.jit import kernel
from xcpsi._core.quadratic import square
from xcpsi._core.segments.residuals import Factors
from xcpsi._core.segments.scaling import SCALES
from xcpsi._core.types import Floats, Ints

# Evidence is counted in whole steps of this size. Sums are then exact, so taking one series out of
# a total leaves no trace of it, and the order of the series does not matter.
STEP = 2.0**-10
FLOOR = 2.0  # A squared statistic counts by what it has over this, so that noise adds little.
_LARGEST_SQUARE = 1e12  # keeps the steps within 64 bits
_CACHE_VALUES = 1 << 15
_CHUNK = 64  # locations that are checked together for a high peak
_PAD = int(SCALES[-1])


class Evidence(NamedTuple):
    each: NDArray[np.uint16]  # (SCALES, D, n); it holds a ceiling of up to 64
    total: Ints  # (SCALES, n)


def evidence_of(
    values: Floats, levels: Floats, variances: Floats, ceiling: float, factors: Factors | None
) -> Evidence:
    """Location t compares the points before t with those from t on, as far as the data goes.

    A series' squared statistic counts up to `ceiling`. Near a higher peak of its own it is lowered
    by that peak's excess, so that a strong change vouches for its own place and not for its
    surroundings. `variances` is (D, SCALES), as in `Scaling`.
    """
    n_series, n_points = values.shape
    out = Evidence(
        np.empty((len(SCALES), n_series, n_points), np.uint16),
        np.zeros((len(SCALES), n_points), np.int64),
    )
    # Only common factors need all the series at once.
    height = min(max(_CACHE_VALUES // n_points, 1), n_series) if factors is None else n_series
    weights, sums = np.empty((2, height, n_points + 2 * _PAD + 1))
    room, squares = np.empty((height, n_points)), np.empty(n_points, np.int64)
    for top in range(0, n_series, height):
        rows = slice(top, top + height)
        statistics = room[: len(values[rows])]
        peaks = np.zeros((len(statistics), n_points + 3), np.int64)
        _accumulate(values[rows], levels[rows], weights, sums)
        for scale, window in enumerate(SCALES.tolist()):
            _window_statistics(weights, sums, window, variances[rows, scale].copy(), statistics)
            if factors is not None:
                factors.remove(statistics)
            _weigh(
                statistics,
                window,
                round(ceiling / STEP),
                squares,
                peaks,
                out.each[scale, rows],
                out.total[scale],
            )
    return out


@kernel
def _accumulate(values: Floats, levels: Floats, weights: Floats, sums: Floats) -> None:
    """Running totals, with `_PAD` unobserved points on each side."""
    n_points, uneven = values.shape[1], int(levels.shape[1] > 1)
    for row in range(len(values)):
        weight = total = 0.0
        centre = math.nan
        for knot in range(weights.shape[1]):
            point = knot - _PAD - 1
            if 0 <= point < n_points and not math.isnan(values[row, point]):
                centre = values[row, point] if math.isnan(centre) else centre
                precision = 1 / square(levels[row, point * uneven])
                weight += precision
                total += precision * (values[row, point] - centre)
            weights[row, knot], sums[row, knot] = weight, total


@kernel
def _window_statistics(
    weights: Floats, sums: Floats, window: int, variances: Floats, out: Floats
) -> None:
    """NaN where a side has no observed point."""
    for row in range(len(out)):
        first, middle, last = (
            weights[row, _PAD - window :],
            weights[row, _PAD:],
            weights[row, _PAD + window :],
        )
        start, here, stop = sums[row, _PAD - window :], sums[row, _PAD:], sums[row, _PAD + window :]
        statistics, variance = out[row], variances[row]
        for t in range(len(statistics)):
            before, after = middle[t] - first[t], last[t] - middle[t]
            difference = (stop[t] - here[t]) * before - (here[t] - start[t]) * after
            statistics[t] = difference / np.sqrt(before * after * (before + after) * variance)


@kernel
def _weigh(
    statistics: Floats,
    window: int,
    ceiling: int,
    squares: Ints,
    peaks: Ints,
    each: NDArray[np.uint16],
    total: Ints,
) -> None:
    """``peaks[row, 1 + b]`` is block b's highest square at the windows so far, if that counts."""
    n_points, floor = len(squares), int(FLOOR / STEP)
    shift = round(math.log2(window))
    n_blocks = (n_points + window - 1) >> shift
    for row in range(len(statistics)):
        own, highest = statistics[row], peaks[row]
        for t in range(n_points):
            size = own[t] * own[t]
            size = size if size > 0 else 0.0
            squares[t] = np.int64(
                (size if size < _LARGEST_SQUARE else _LARGEST_SQUARE) / STEP + 0.5
            )
        for block in range(n_blocks):
            highest[block + 1] = max(highest[2 * block + 1], highest[2 * block + 2])
        highest[n_blocks + 1] = 0
        for first in range(0, n_points, _CHUNK):
            chunk, peak = squares[first : first + _CHUNK], 0
            for t in range(len(chunk)):
                peak = max(peak, chunk[t])
            for t in range(len(chunk) if peak > ceiling else 0):
                at = np.uint64(1 + ((first + t) >> shift))
                highest[at] = max(highest[at], chunk[t])

        # Most blocks are far from any high peak, so all are first done as if they were.
        evidence = each[row]
        for t in range(n_points):
            evidence[t] = min(max(squares[t] - floor, 0), ceiling)
        for block in range(n_blocks):
            excess = max(highest[block], highest[block + 1], highest[block + 2]) - ceiling
            if excess > 0:
                lowered, raw = (
                    evidence[block << shift :],
                    squares[block << shift : (block + 1) << shift],
                )
                for t in range(len(raw)):
                    lowered[t] = max(raw[t] - floor - excess, 0)
        for t in range(n_points):
            total[t] += evidence[t]
