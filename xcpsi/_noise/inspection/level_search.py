"""The stretches of one noise level in each series."""

import numpy as np

from xcpsi._core.segments.partition import (
    best_cuts,
)
from xcpsi._core.segments.scaling import default_penalty
from xcpsi._core.types import Floats, Ints
from xcpsi._noise.inspection.packed import Packed
from xcpsi._noise.inspection.spread import spreads

# Of each block of steps, the two largest are left out, as one outlier makes two. The logarithm of
# the others' mean root is nearly normal.
_BLOCK, _KEPT = 8, 6
_BLOCK_SPREAD = 0.22  # its standard deviation in white Gaussian noise, and the least assumed
# The fewest blocks of a stretch, and the penalty over the detector's, of two searches
_STRICT, _GENEROUS = (3, 5.0), (2, -1.0)
_NEAR = np.arange(-2 * _BLOCK, 2 * _BLOCK)  # the steps among which a boundary is placed
_PLAUSIBLE = 3.0  # log likelihood; points whose level is in doubt get the higher one
# Over the root of a stretch's length: two standard errors of its log level, or one of its variance.
_DOUBT = 2.0
# A series' usual level is this quantile of its points' levels. It is low, so that a model from
# quiet reference data goes with the quiet part of a series, and is scaled up for the rest.
_USUAL = 0.25
_APART, _PLAIN = 4.0, 10.0  # standard deviations of a point, and standard errors of a shift


def noise_levels(series: Packed, resolution: Floats) -> tuple[Ints, Floats]:
    """The flat index at which each stretch of one level begins, and its `spreads`.

    A level that is falsely low makes false changes, and one that is falsely high only costs a
    little power. So a strict search gives the levels, and finer stretches may only raise them.
    """
    logs = _block_logs(series, resolution)
    generous = _level_starts(series, resolution, logs, *_GENEROUS)
    # Where the generous search finds nothing, the strict one cannot.
    logs[np.bincount(generous // series.values.shape[1]) == 1] = np.nan
    starts = _level_starts(series, resolution, logs, *_STRICT)
    spread = spreads(series.steps, starts, resolution)
    finer = np.union1d(starts, np.append(generous, series.borders))
    if len(finer) == len(starts):
        return starts, spread
    own = spreads(series.steps, finer, resolution)
    within = np.searchsorted(starts, finer, "right") - 1
    counts = np.add.reduceat(~np.isnan(series.steps.ravel()), finer, dtype=np.int64)
    is_raised = own[0] > spread[0, within] * np.exp(_DOUBT / np.sqrt(np.maximum(counts, 1)))
    # The rest is measured without them, or they would seem less noisy beside it than they are.
    rest = series.steps.copy()
    rest.ravel()[np.repeat(is_raised, np.diff(finer, append=rest.size))] = np.nan
    is_most = np.bincount(within, np.where(is_raised, -counts, counts)) > 0
    of_rest = np.where(is_most, spreads(rest, starts, resolution), spread)
    spread = np.where(is_raised, own, of_rest[:, within])
    is_needed = is_raised | np.roll(is_raised, 1) | np.isin(finer, starts)
    return finer[is_needed], spread[:, is_needed]


def relative_levels(series: Packed, starts: Ints, spread: Floats) -> tuple[Floats | None, Floats]:
    """The level of each raw point, and each series' standard deviation at its usual level."""
    n_series, n_points = series.values.shape
    if len(starts) == n_series:
        return None, spread
    rows, places = np.divmod(starts, n_points)
    counts = np.add.reduceat(~np.isnan(series.values.ravel()), starts, dtype=np.int64)
    # A short stretch is singled out because it looks unusual.
    widened = spread * np.sqrt(1 + _DOUBT / np.sqrt(np.maximum(counts, 1)))
    order = np.lexsort([widened, rows])
    wanted = np.cumsum(series.counts) - (1 - _USUAL) * series.counts
    usual = order[np.searchsorted(np.cumsum(counts[order]), wanted)]
    for stretch in np.flatnonzero(spread > _APART * spread[usual][rows]):
        own = series.values[rows[stretch], : series.counts[rows[stretch]]]
        limit = _most_noise(own, places[stretch], counts[stretch], spread[usual[rows[stretch]]])
        widened[stretch] = min(widened[stretch], limit)
    # The quietest few points of a long series are far quieter than its noise.
    widened = np.maximum(widened, np.where(counts < _STRICT[0] * _BLOCK, widened[usual][rows], 0))
    levels = np.ones(len(starts))
    np.divide(widened, widened[usual][rows], out=levels, where=np.bincount(rows)[rows] > 1)
    firsts = rows * n_points + series.points[rows, places] * (places > 0)
    lengths = np.diff(firsts, append=series.values.size)
    return np.repeat(levels, lengths).reshape(n_series, n_points), spread[usual]


def _most_noise(values: Floats, start: int, length: int, quiet: float) -> float:
    """A level may not explain away a shift that the points of its stretch share."""
    sides = values[max(start - _BLOCK, 0) : start], values[start + length :][:_BLOCK]
    own = values[start : start + length]
    offsets = np.array([own - np.median(side) for side in sides if len(side)])
    shifts = np.min(offsets * np.sign(np.median(offsets)), axis=0)
    n_apart = np.count_nonzero(shifts > _APART * quiet)
    if n_apart < length / 2 or shifts.min() < -_APART * quiet:
        return np.inf
    return max(shifts.mean() * np.sqrt(length) / _PLAIN, quiet)


def _block_logs(series: Packed, resolution: Floats) -> Floats:
    """(R, blocks), in units of their scatter."""
    n_series, n_blocks = len(series.values), series.values.shape[1] // _BLOCK
    sizes = np.sort(
        np.abs(series.steps[:, : n_blocks * _BLOCK]).reshape(n_series, n_blocks, _BLOCK)
    )
    # Half the resolution keeps the logarithm finite where counts stand still.
    least = np.nan_to_num(resolution, posinf=1.0)[:, None, None] / 2
    logs = np.log(np.sqrt(sizes[:, :, :_KEPT] + least) @ np.ones(_KEPT))
    moves = np.abs(np.diff(logs))
    scatter = (
        np.nansum(moves, axis=1) / np.maximum((moves >= 0).sum(axis=1), 1) * np.sqrt(np.pi) / 2
    )
    return logs / np.maximum(scatter, _BLOCK_SPREAD)[:, None]


def _level_starts(
    series: Packed, resolution: Floats, logs: Floats, fewest: int, extra_penalty: float
) -> Ints:
    (n_series, n_blocks), n_points = logs.shape, series.values.shape[1]
    firsts = np.arange(n_series) * n_points
    if n_blocks < 2 * fewest:
        return firsts
    rows, first_blocks = best_cuts(
        logs, 1, default_penalty(n_blocks, fewest) + extra_penalty, fewest
    )
    rough = rows * n_points + first_blocks * _BLOCK
    if not len(rough):
        return firsts
    starts = np.union1d(firsts, rough)
    spread, after = spreads(series.steps, starts, resolution)[0], np.searchsorted(starts, rough)
    refined = _refined(series, rough, spread[after - 1], spread[after])
    return np.union1d(firsts, refined[~np.isnan(series.values.ravel()[refined])])


def _refined(series: Packed, rough: Ints, before: Floats, after: Floats) -> Ints:
    """Each boundary to the point, by Laplace's likelihood, which outliers sway little."""
    places = rough[:, None] + _NEAR
    sizes = np.abs(series.steps.ravel()[places])
    low, high = before[:, None], after[:, None]
    # The evidence of each step for the earlier level, and its sum over the steps before a place.
    evidence = np.nan_to_num(np.log(high / low) + sizes * (1 / high - 1 / low))
    likelihood = np.cumsum(evidence, axis=1) - evidence
    # A border between sequences has the prior weight of all the other places together.
    likelihood[np.isin(places, series.borders)] += np.log(len(_NEAR))
    plausible = likelihood >= likelihood.max(axis=1, keepdims=True) - _PLAUSIBLE
    first, last = plausible.argmax(axis=1), len(_NEAR) - 1 - plausible[:, ::-1].argmax(axis=1)
    return rough + _NEAR[np.where(after > before, first, last)]
