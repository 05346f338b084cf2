"""The places at which a series' noise level changes."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from xcpsi._core.segments.partition import Discounts, changes_of, series_of, sweep_series
from xcpsi._core.segments.scaling import default_penalty
from xcpsi._core.types import Floats, Ints
from xcpsi._noise.inspection.packed import Packed, median_of_observed
from xcpsi._noise.inspection.spread import spreads

# Of each block of steps, the two largest are left out, as one outlier makes two. The logarithm of
# the others' mean root is nearly normal.
_BLOCK, _KEPT = 8, 6
_BLOCK_SPREAD = 0.22  # its standard deviation in white Gaussian noise, and the least assumed


class _Search(NamedTuple):
    fewest_blocks: int
    extra_penalty: float  # over the detector's


_STRICT, _GENEROUS = _Search(3, 5.0), _Search(2, -1.0)
_RAISE = 2.0  # over the root of a stretch's length: two standard errors of its log level
_AT_GROUPS = 0.35  # the share of the penalty between two sequences, whose levels often differ
_NEAR = np.arange(-2 * _BLOCK, 2 * _BLOCK)  # the steps among which a boundary is placed
_PLAUSIBLE = 3.0  # log likelihood; points whose level is in doubt get the higher one


def noise_levels(series: Packed) -> tuple[Ints, Floats]:
    """The flat index at which each stretch of one level begins, and its standard deviation.

    A level that is falsely low makes false changes, and one that is falsely high only costs a
    little power. So a strict search gives the levels, and a generous one may only raise them.
    """
    logs = _block_logs(series)
    generous = _level_starts(series, logs, _GENEROUS)
    # Where the generous search finds nothing, the strict one cannot.
    logs[np.bincount(generous // series.values.shape[1]) == 1] = np.nan
    starts = _level_starts(series, logs, _STRICT)
    spread = _spreads(series, starts)
    finer = np.union1d(starts, np.append(generous, series.borders))
    if len(finer) == len(starts):
        return starts, spread
    usual, own = spread[np.searchsorted(starts, finer, "right") - 1], _spreads(series, finer)
    counts = np.add.reduceat(~np.isnan(series.steps.ravel()), finer, dtype=np.int64)
    is_raised = (counts >= _KEPT) & (own > usual * np.exp(_RAISE / np.sqrt(np.maximum(counts, 1))))
    is_needed = is_raised | np.roll(is_raised, 1) | np.isin(finer, starts)
    return finer[is_needed], np.where(is_raised, own, usual)[is_needed]


def _spreads(series: Packed, starts: Ints) -> Floats:
    return spreads(series.steps, starts, series.resolution[starts // series.values.shape[1]])


def _block_logs(series: Packed) -> Floats:
    """(R, blocks), in units of their scatter."""
    n_series, n_blocks = len(series.values), series.values.shape[1] // _BLOCK
    if n_blocks < 2:
        return np.empty((n_series, 0))
    sizes = np.sort(
        np.abs(series.steps[:, : n_blocks * _BLOCK]).reshape(n_series, n_blocks, _BLOCK)
    )
    # Half the resolution keeps the logarithm finite where counts stand still.
    resolution = np.nan_to_num(series.resolution, posinf=1.0)[:, None, None]
    logs = np.log(np.sqrt(sizes[:, :, :_KEPT] + resolution / 2) @ np.ones(_KEPT))
    scatter = median_of_observed(np.abs(np.diff(logs))) / (ndtri(0.75) * np.sqrt(2))
    return logs / np.fmax(scatter, _BLOCK_SPREAD)[:, None]


def _level_starts(series: Packed, logs: Floats, search: _Search) -> Ints:
    (n_series, n_blocks), n_points = logs.shape, series.values.shape[1]
    firsts = np.arange(n_series) * n_points
    if n_blocks < 2 * search.fewest_blocks:
        return firsts
    rows, points = np.divmod(series.borders, n_points)
    blocks = np.minimum((points + _BLOCK // 2) // _BLOCK, n_blocks)
    borders = Discounts(rows, blocks, np.full(len(rows), _AT_GROUPS))
    penalty = default_penalty(n_blocks, search.fewest_blocks) + search.extra_penalty
    ones = np.ones(n_series)
    knots = series_of(
        logs,
        np.ones((n_series, 1)),
        ones,
        penalty * ones,
        borders.subset(np.lexsort([blocks, rows])),
    )
    changes = changes_of(knots, sweep_series(knots, search.fewest_blocks), search.fewest_blocks)
    rough = changes.series * n_points + knots.points[changes.series, changes.knots[:, 1]] * _BLOCK
    if not len(rough):
        return firsts
    starts = np.union1d(firsts, rough)
    spread, after = _spreads(series, starts), np.searchsorted(starts, rough)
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
    groups = series.groups[np.divmod(places, series.values.shape[1])]
    is_border = np.diff(groups, prepend=groups[:, :1]) > 0
    # A border has the prior weight of all the other places together.
    likelihood += is_border * np.log(len(_NEAR))
    plausible = likelihood >= likelihood.max(axis=1, keepdims=True) - _PLAUSIBLE
    first, last = plausible.argmax(axis=1), len(_NEAR) - 1 - plausible[:, ::-1].argmax(axis=1)
    chosen = np.where(after > before, first, last)
    at_border = (plausible & is_border).any(axis=1)
    return rough + _NEAR[np.where(at_border, (plausible & is_border).argmax(axis=1), chosen)]
