"""The highest contrasts of a series, at any place and on any two rungs of the ladder.

A contrast compares a rung's number of points on either side of a knot. Unless the covariance is
dense, its variance is that of noise whose missing points fall at random. So the scan only
nominates: whatever comes near the limit is to be worked exactly.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xcpsi._core import simd
from xcpsi._core.arrays import ranges
from xcpsi._core.jit import inlined, kernel, subroutine
from xcpsi._core.quadratic import square
from xcpsi._core.segments.segmenter import LADDER
from xcpsi._core.simd import LANES
from xcpsi._core.types import Floats, Ints

_TILE = 512  # knots; the shorter, the fewer contrasts the range of its means leaves in question
_MARGIN = 0.85  # of the limit, for the error of the variance


class Scanned(NamedTuple):
    """R series."""

    values: Floats  # (R, n)
    points: Ints  # as in `Series`
    levels: Floats  # (R, n) or (R, 1)
    sum_variances: Floats  # (R, any): the table of a `SumVariance`
    sigma: Floats  # as in `SerialNoise`
    max_windows: Ints
    limits: Floats  # in standard errors
    min_size: int


class _Room(NamedTuple):
    sums: Floats
    squares: Floats  # running totals of the squared levels
    lowest: Floats  # mean, for each rung
    highest: Floats


def high_contrasts(series: Scanned, spans: Ints) -> tuple[Ints, Ints]:
    """The span and the stretches (any, 4) of the highest contrast of each tile and shorter rung.

    A row of `spans` has a series, the knots between which its stretches must lie, and the first and
    last knot to try.
    """
    longest = int(series.max_windows.max())
    rungs, width = LADDER[longest >= LADDER], max(_TILE, 4 * longest)
    counts = np.maximum(spans[:, 4] - spans[:, 3] + width, 0) // width
    owners, numbers = ranges(np.zeros_like(counts), counts)
    tiles = spans[owners]
    tiles[:, 3] += width * numbers
    tiles[:, 4] = np.minimum(tiles[:, 4], tiles[:, 3] + width - 1)
    room = _Room(
        *np.zeros((2, width + 2 * max(longest, series.min_size) + LANES)),
        *np.empty((2, len(rungs))),
    )
    heights = np.zeros((len(tiles), len(rungs)))
    stretches = np.empty((*heights.shape, 4), np.int64)
    for some, totals in _dense_totals(series, tiles[:, 0]):
        _scan_tiles(series, totals, tiles[some], rungs, room, heights[some], stretches[some])
    found = np.nonzero(heights)
    return owners[found[0]], stretches[found]


def _dense_totals(series: Scanned, rows: Ints) -> Iterator[tuple[slice, Floats]]:
    """For each run of rows with the same points, their covariance summed up to each two knots."""
    if not len(series.sigma):
        yield np.s_[:], series.sigma
        return
    is_new = np.diff(series.points[rows], axis=0, prepend=-1).any(axis=1)
    for first, stop in pairwise([*np.flatnonzero(is_new), len(rows)]):
        points = series.points[rows[first]]
        points = points[points < len(series.sigma)]
        levels = series.levels[rows[first], points]
        own = series.sigma[np.ix_(points, points)] * levels * levels[:, None]
        yield slice(first, stop), np.pad(own.cumsum(axis=0).cumsum(axis=1), (1, 0))


@inlined
def _block(totals: Floats, top: int, bottom: int, left: int, right: int) -> float:
    return totals[bottom, right] - totals[top, right] - totals[bottom, left] + totals[top, left]


@inlined
def _of_sum(table: Floats, length: int) -> float:
    known = min(length, len(table) - 1)
    return table[known] + (length - known) * (table[known] - table[known - 1])


@subroutine
def _variance(table: Floats, before: int, after: int, first: int, gap: int, second: int) -> float:
    """Of the contrast of so many points, spread over stretches of the lengths first and second."""
    between = _of_sum(table, first + gap + second) + _of_sum(table, gap)
    between -= _of_sum(table, first + gap) + _of_sum(table, gap + second)
    variance = -between / (first * second)
    for count, length in ((before, first), (after, second)):
        whole = _of_sum(table, length) / (length * length)
        variance += whole + (length - count) / max(length - 1, 1) * (table[1] - whole) / count
    return variance


@subroutine
def _range_of_means(sums: Floats, size: int, length: int) -> tuple[float, float]:
    """The least and the greatest mean of `length` neighbours among `size` points."""
    n_means = size - length + 1
    if n_means < LANES:
        return -math.inf, math.inf
    falls = rises = simd.broadcast(-math.inf)
    for first in range(0, n_means, LANES):
        at = min(first, n_means - LANES)
        start, stop = simd.load(sums, at), simd.load(sums, at + length)
        falls = simd.larger(falls, simd.subtract(start, stop))
        rises = simd.larger(rises, simd.subtract(stop, start))
    return -simd.largest(falls) / length, simd.largest(rises) / length


@subroutine
def _lasts(sums: Floats, knot: int, min_size: int) -> bool:
    """Whether `min_size` points on each side stay on their side of the jump, as no spike does."""
    middle = (sums[knot + 1] - sums[knot - 1]) / 2
    sign = sums[knot + 1] - sums[knot] - middle
    for point in range(knot - min_size, knot + min_size):
        if ((sums[point + 1] - sums[point] - middle) * sign > 0) != (point >= knot):
            return False
    return True


@kernel
def _scan_tiles(
    series: Scanned,
    totals: Floats,
    tiles: Ints,
    rungs: Ints,
    room: _Room,
    heights: Floats,
    stretches: Ints,
) -> None:
    sums, squares, min_size = room.sums, room.squares, series.min_size
    uneven = int(series.levels.shape[1] > 1)
    for tile in range(len(tiles)):
        row, longest = tiles[tile, 0], series.max_windows[tiles[tile, 0]]
        reach = max(longest, min_size)
        origin = max(tiles[tile, 1], tiles[tile, 3] - reach)
        size = min(tiles[tile, 2], tiles[tile, 4] + reach) - origin
        values, points = series.values[row], series.points[row, origin:]
        table, least_square = series.sum_variances[row], math.inf
        for index in range(size):
            own = square(series.levels[row, points[index] * uneven])
            sums[index + 1] = sums[index] + (values[points[index]] - values[points[0]])
            squares[index + 1], least_square = squares[index] + own, min(least_square, own)
        n_rungs = 0
        while n_rungs < len(rungs) and rungs[n_rungs] <= min(longest, size):
            room.lowest[n_rungs], room.highest[n_rungs] = _range_of_means(
                sums, size, rungs[n_rungs]
            )
            n_rungs += 1
        spacing = (points[size - 1] + 1 - points[0]) / size
        limit = square(_MARGIN * series.limits[row])
        for pair in range(n_rungs * n_rungs):
            left, right = pair // n_rungs, pair % n_rungs
            a, b, shorter = rungs[left], rungs[right], min(left, right)
            is_brief = rungs[shorter] < min_size
            if is_brief and a != b:
                continue
            # Missing points can lower the variance or raise it.
            least = _variance(table, a, b, a, 0, b)
            if spacing > 1:
                least = min(least, _variance(table, a, b, int(a * spacing), 0, int(b * spacing)))
            least *= limit * least_square * (len(totals) == 0)
            most = max(
                room.highest[right] - room.lowest[left], room.highest[left] - room.lowest[right]
            )
            if most * most <= least:
                continue
            first = max(tiles[tile, 3] - origin, a, min_size)
            last = min(tiles[tile, 4] - origin, size - max(b, min_size))
            before, after = 1 / a, 1 / b
            for knot in range(first, last + 1):
                k0, k1, k2 = np.uint64(knot - a), np.uint64(knot), np.uint64(knot + b)
                rise = (sums[k2] - sums[k1]) * after - (sums[k1] - sums[k0]) * before
                if rise * rise <= least:
                    continue
                start, middle, stop = origin + knot - a, origin + knot, origin + knot + b
                if len(totals):
                    variance = table[1] * (
                        _block(totals, start, middle, start, middle) / (a * a)
                        + _block(totals, middle, stop, middle, stop) / (b * b)
                        - _block(totals, start, middle, middle, stop) * 2 / (a * b)
                    )
                else:
                    p0, p1 = points[k0], points[knot - 1] + 1
                    p2, p3 = points[k1], points[knot + b - 1] + 1
                    level = (squares[k1] - squares[k0]) / (a * a) + (squares[k2] - squares[k1]) / (
                        b * b
                    )
                    variance = _variance(table, a, b, p1 - p0, p2 - p1, p3 - p2)
                    variance *= level / (before + after)
                height = rise * rise / variance
                if height > max(heights[tile, shorter], limit) and (
                    not is_brief or _lasts(sums, knot, min_size)
                ):
                    heights[tile, shorter], ends = height, stretches[tile, shorter]
                    ends[0], ends[1], ends[2], ends[3] = start, middle, middle, stop
