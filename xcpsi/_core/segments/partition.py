"""The best segmentation of each of a block of series."""

import math
from typing import NamedTuple

import numpy as np

from xcpsi._core.jit import inlined, kernel, subroutine
from xcpsi._core.quadratic import square
from xcpsi._core.segments.sweep import Envelope, Knots, allocate_envelope, sweep
from xcpsi._core.types import Floats, Ints

# Objectives this close, absolutely and relatively, are tied, and the later change wins. Otherwise
# rounding would decide between the equal solutions of whole-numbered data.
_TIE, _RELATIVE_TIE = 1e-10, 1e-14


class Discounts(NamedTuple):
    """Places at which a series pays a share of its penalty: less at a site, more beside one."""

    series: Ints
    locations: Ints
    shares: Floats


NO_DISCOUNTS = Discounts(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


class Series(NamedTuple):
    """R series as knots. The arrays are (R, n + 1), and a row is used up to its last knot."""

    counts: Ints  # (R): of observed points, which is the last knot
    points: Ints  # the observed point after each knot; n from the last on
    weights: Floats
    sums: Floats  # of the centred values, in units of the noise
    penalties: Floats


class Pass(NamedTuple):
    """What `sweep` gives for each series."""

    best: Floats
    last_used: Ints


class Changes(NamedTuple):
    """T changes, in order of series and knot."""

    series: Ints
    knots: Ints  # (T, 3): the previous change or the start, the change, and the next or the end
    gains: Floats  # what the change adds to the objective, before its penalty


def series_of(
    values: Floats, levels: Floats, units: Floats, penalties: Floats, discounts: Discounts
) -> Series:
    """`levels` is (R, n) or (R, 1), and a series' noise is that times its entry in `units`.

    `discounts` are in order of series and location.
    """
    shape = (len(values), values.shape[1] + 1)
    series = Series(
        np.empty(len(values), np.int64), np.empty(shape, np.int64), *np.empty((3, *shape))
    )
    _fill_knots(values, levels, units, penalties, discounts, series)
    return series


def sweep_series(series: Series, min_size: int, backwards: bool = False) -> Pass:
    """Backwards, the knots are numbered from the last."""
    n_series, n_knots = series.points.shape
    out = Pass(np.empty((n_series, n_knots)), np.empty((n_series, n_knots), np.int64))
    mirror = Knots(np.arange(n_knots), *np.empty((3, n_knots)))
    _sweep_series(series, min_size, backwards, mirror, allocate_envelope(n_knots), out)
    return out


def changes_of(series: Series, forward: Pass, min_size: int) -> Changes:
    found = np.empty((int(series.counts.sum()) // min_size + 1, 4), np.int64)
    found = found[: _trace_back(series, forward.best, min_size, found)][::-1]
    rows, knots = found[:, 0].copy(), found[:, 1:].copy()
    weights, sums = (np.diff(part[rows[:, None], knots]) for part in (series.weights, series.sums))
    step = np.diff(sums / weights)[:, 0]
    return Changes(rows, knots, step**2 / (1 / weights).sum(axis=1))


def best_cuts(
    values: Floats,
    units: Floats | float,
    penalty: Floats | float,
    min_size: int,
    borders: Ints | None = None,
    levels: Floats | None = None,
) -> tuple[Ints, Ints]:
    """The row and the point of each change of `values` (R, n). Those at `borders` cost nothing."""
    ones, free = np.ones(len(values)), NO_DISCOUNTS
    if borders is not None:
        rows, places = np.divmod(np.arange(len(values) * len(borders)), len(borders))
        free = Discounts(rows, borders[places], np.zeros(len(rows)))
    levels = ones[:, None] if levels is None else levels
    series = series_of(np.ascontiguousarray(values), levels, units * ones, penalty * ones, free)
    rows, knots, _ = changes_of(series, sweep_series(series, min_size), min_size)
    return rows, series.points[rows, knots[:, 1]]


@kernel
def _fill_knots(
    values: Floats,
    levels: Floats,
    units: Floats,
    penalties: Floats,
    discounts: Discounts,
    series: Series,
) -> None:
    n_points, discount = values.shape[1], 0
    for row in range(len(values)):
        own, points = values[row], series.points[row]
        weights, sums, charged = series.weights[row], series.sums[row], series.penalties[row]
        count, total = 0, 0.0
        for point in range(n_points):
            if not math.isnan(own[point]):
                points[count] = point
                count += 1
                total += own[point]
        for knot in range(count, n_points + 1):
            points[knot] = n_points
        series.counts[row] = count

        centre, scale = total / max(count, 1), 1 / units[row]
        precision = 1 / square(levels[row, 0])
        weights[0] = sums[0] = weight = total = 0.0
        for knot in range(count):
            if levels.shape[1] > 1:
                precision = 1 / square(levels[row, points[knot]])
            weight += precision
            total += precision * scale * (own[points[knot]] - centre)
            weights[knot + 1], sums[knot + 1], charged[knot] = weight, total, penalties[row]

        # Every location in a gap is the same knot, which pays the least that is listed for it.
        knot, latest = 0, -1
        while discount < len(discounts.series) and discounts.series[discount] == row:
            while points[knot] < discounts.locations[discount]:
                knot += 1
            if knot < count:
                asked = penalties[row] * discounts.shares[discount]
                charged[knot], latest = min(charged[knot], asked) if knot == latest else asked, knot
            discount += 1
        charged[0] = charged[count] = 0.0


@subroutine
def _mirror(knots: Knots, out: Knots) -> None:
    last = len(knots.weights) - 1
    for knot in range(last + 1):
        out.weights[knot], out.sums[knot] = -knots.weights[last - knot], -knots.sums[last - knot]
        out.penalties[knot] = knots.penalties[last - knot]


@inlined
def _knots_of(series: Series, row: int, positions: Ints) -> Knots:
    size = series.counts[row] + 1
    weights, sums, penalties = series.weights[row], series.sums[row], series.penalties[row]
    return Knots(positions, weights[:size], sums[:size], penalties[:size])


@kernel
def _sweep_series(
    series: Series, min_size: int, backwards: bool, mirror: Knots, envelope: Envelope, out: Pass
) -> None:
    for row in range(len(series.counts)):
        knots = _knots_of(series, row, mirror.positions)
        best = out.best[row, : series.counts[row] + 1]
        for knot in range(len(best)):
            best[knot] = -math.inf if knot else 0.0
        if backwards:
            _mirror(knots, mirror)
            knots = mirror
        sweep(knots, min_size, best, out.last_used[row], envelope)


@kernel
def _trace_back(series: Series, best: Floats, min_size: int, found: Ints) -> int:
    """Fill `found` with the series and the three knots of each change, from the last."""
    n_found = 0
    for row in range(len(best) - 1, -1, -1):
        weights, sums = series.weights[row], series.sums[row]
        following = end = series.counts[row]
        while end >= min_size:
            wanted = best[row, end] + series.penalties[row, end]
            wanted -= _TIE + _RELATIVE_TIE * abs(wanted)
            start = end - min_size
            while start > 0:
                rise = sums[end] - sums[start]
                if best[row, start] + rise * rise / (weights[end] - weights[start]) >= wanted:
                    break
                start -= 1
            if end < following:
                found[n_found, 0], found[n_found, 1] = row, start
                found[n_found, 2], found[n_found, 3] = end, following
                n_found += 1
            following, end = end, start
    return n_found
