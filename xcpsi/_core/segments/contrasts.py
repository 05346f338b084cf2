"""The contrast of each test, and the direction in which it moves its series."""

from typing import NamedTuple

import numpy as np

from xcpsi._core.jit import kernel, subroutine
from xcpsi._core.types import Floats, Ints

_SPAN_WINDOWS = 6  # two for the test, and as many again on either side for its gaps


class SerialNoise(NamedTuple):
    """The covariance within each of R series: `levels` at both points, times one of the others."""

    levels: Floats  # (R, n) or (R, 1)
    autocovariance: Floats  # (R, lags); with `sigma`, its factor in a single column
    reaches: Ints  # (R): the longest lag with any correlation
    sigma: Floats  # (n, n), between points divided by their levels; empty if stationary


class Contrasts(NamedTuple):
    """Of T tests."""

    effect: Floats
    std_error: Floats
    dilution: Floats  # (T, 2): see `effect_shapes`
    moving: Ints  # (T, 2): the knots between which points move
    offsets: Ints  # (T + 1): each test's place in `directions`
    # How far each moving point goes when the effect grows by one standard error.
    directions: Floats


def shortened(noise: SerialNoise, max_windows: Ints) -> SerialNoise:
    """An estimate's covariance, lowered to end soon after the span of each series' longest test.

    That changes no contrast within the span. The estimate ends just so at the window that it was
    made for, and a series that drifts has far shorter tests, which would move needlessly far.
    """
    reaches = np.minimum(noise.reaches, _SPAN_WINDOWS * max_windows)
    table = np.pad(noise.autocovariance, [(0, 0), (0, 1)])[:, : reaches.max() + 2]
    beyond = np.take_along_axis(table, reaches[:, None] + 1, axis=1)
    return noise._replace(autocovariance=table - beyond, reaches=reaches)


def moving_knots(points: Ints, rows: Ints, stretches: Ints, reaches: Ints) -> Ints:
    """(T, 2): around the points that are correlated with those of the `stretches` (T, 4)."""
    n_points = points.shape[1] - 1
    first = points[rows, stretches[:, 0]] - reaches[rows]
    stop = points[rows, stretches[:, 3] - 1] + 1 + reaches[rows]
    places = np.clip(np.stack([first, stop], axis=1), 0, n_points)
    # Laid end to end, the series are searched at once.
    origins = np.arange(len(points))[:, None] * (n_points + 1)
    return np.searchsorted((points + origins).ravel(), places + origins[rows]) - origins[rows]


def contrasts_of(
    values: Floats, points: Ints, noise: SerialNoise, rows: Ints, stretches: Ints, moving: Ints
) -> Contrasts:
    """The mean of the observed points between the last two knots of `stretches`, less the first."""
    offsets = np.append(0, np.cumsum(moving[:, 1] - moving[:, 0]))
    effect, std_error = np.empty((2, len(rows)))
    out = Contrasts(
        effect, std_error, np.zeros((len(rows), 2)), moving, offsets, np.empty(offsets[-1])
    )
    room = values.shape[1] + 2 * noise.autocovariance.shape[1]
    _fill_contrasts(values, points, noise, rows, stretches, np.empty(room), np.empty(room), out)
    return out


@subroutine
def _convolve(taps: Floats, autocovariance: Floats, out: Floats) -> None:
    """`out` begins ``len(autocovariance) - 1`` points before `taps`, whose last entry is zero."""
    # The taps are constant between gaps, so it is their few jumps that are convolved.
    reach, previous = len(autocovariance) - 1, 0.0
    for point in range(len(taps) + 2 * reach):
        out[point] = 0.0
    for point in range(len(taps)):
        jump, previous = taps[point] - previous, taps[point]
        if jump != 0:
            around = out[point:]
            for index in range(2 * reach + 1):
                around[index] += jump * autocovariance[abs(index - reach)]
    for point in range(1, len(taps) + 2 * reach):
        out[point] += out[point - 1]


@kernel
def _fill_contrasts(
    values: Floats,
    all_points: Ints,
    noise: SerialNoise,
    rows: Ints,
    stretches: Ints,
    all_taps: Floats,
    spread: Floats,
    out: Contrasts,
) -> None:
    uneven = int(noise.levels.shape[1] > 1)
    for test in range(len(rows)):
        row, ends = rows[test], stretches[test]
        points, levels, own = all_points[row], noise.levels[row], values[row]
        first = points[ends[0]]
        taps = all_taps[: points[ends[3] - 1] + 2 - first]
        for index in range(len(taps)):
            taps[index] = 0.0
        effect = 0.0
        for side in range(2):
            start, stop = ends[2 * side], ends[2 * side + 1]
            weight = (2 * side - 1) / (stop - start)
            for knot in range(start, stop):
                effect += weight * (own[points[knot]] - own[first])
                taps[points[knot] - first] = weight * levels[points[knot] * uneven]

        direction = out.directions[out.offsets[test] : out.offsets[test + 1]]
        moving, reach = points[out.moving[test, 0] :], noise.reaches[row]
        if len(noise.sigma) == 0:
            _convolve(taps, noise.autocovariance[row, : reach + 1], spread)
        variance = 0.0
        for index in range(len(direction)):
            point, covariance = moving[index], 0.0
            if len(noise.sigma) == 0:
                covariance = spread[point - first + reach]
            else:
                for tap in range(len(taps) - 1):
                    covariance += taps[tap] * noise.sigma[point, first + tap]
                covariance *= noise.autocovariance[row, 0]
            if 0 <= point - first < len(taps):
                variance += taps[point - first] * covariance
            direction[index] = covariance * levels[point * uneven]

        std_error = np.sqrt(variance)
        for index in range(len(direction)):
            direction[index] /= std_error
        squares = cubes = fourths = 0.0
        for tap in taps:
            own = tap * tap
            squares, cubes, fourths = squares + own, cubes + own * tap, fourths + own * own
        out.dilution[test, 0] = cubes / (squares * np.sqrt(squares))
        out.dilution[test, 1] = fourths / (squares * squares)
        out.effect[test], out.std_error[test] = effect, std_error
