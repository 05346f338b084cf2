"""The places at which a series' noise level changes."""

import numpy as np

from xcpsi._core.segments.partition import Discounts, changes_of, series_of, sweep_series
from xcpsi._core.segments.scaling import default_penalty
from xcpsi._core.types import Floats, Ints
from xcpsi._noise.inspection.packed import Packed, median_of_observed
from xcpsi._noise.inspection.spread import spreads

# Of each block of steps, the two largest are left out, as one outlier makes two. The logarithm of
# the others' mean root is nearly normal.
_BLOCK, _KEPT = 8, 6
_BLOCK_SPREAD = 0.22  # its standard deviation in white Gaussian noise, and the least assumed
_FEWEST_BLOCKS = 3  # so that a change or an outlier makes no level of its own
# A level that is falsely low makes false changes, so the penalty is well above the detector's.
_EXTRA_PENALTY = 5.0
_AT_GROUPS = 0.35  # the share of it between two sequences, whose levels often differ
_NEAR = np.arange(-2 * _BLOCK, 2 * _BLOCK)  # the steps among which a boundary is placed
_PLAUSIBLE = 2.0  # log likelihood; points whose level is in doubt get the higher one


def level_starts(series: Packed) -> Ints:
    """The flat index at which each stretch of one level begins, every row's start included."""
    n_series, n_points = series.values.shape
    firsts = np.arange(n_series) * n_points
    if n_points < 2 * _FEWEST_BLOCKS * _BLOCK:
        return firsts
    rows, blocks = _changing_blocks(series)
    rough = rows * n_points + blocks * _BLOCK
    if not len(rough):
        return firsts
    starts = np.union1d(firsts, rough)
    spread = spreads(series.steps, starts, series.resolution[starts // n_points])
    after = np.searchsorted(starts, rough)
    return np.union1d(firsts, _refined(series, rough, spread[after - 1], spread[after]))


def _changing_blocks(series: Packed) -> tuple[Ints, Ints]:
    n_series, n_blocks = len(series.values), series.values.shape[1] // _BLOCK
    resolution = np.nan_to_num(series.resolution, posinf=1.0)[:, None, None]
    # Half the resolution keeps the logarithm finite where counts stand still.
    sizes = np.sort(
        np.abs(series.steps[:, : n_blocks * _BLOCK]).reshape(n_series, n_blocks, _BLOCK)
    )
    logs = np.log(np.sqrt(sizes[:, :, :_KEPT] + resolution / 2) @ np.ones(_KEPT))
    scatter = median_of_observed(np.abs(np.diff(logs))) / (
        0.6745 * np.sqrt(2)
    )  # a normal's quartile

    is_last = series.groups[:, 1:] > series.groups[:, :-1]
    rows, points = np.divmod(np.flatnonzero(is_last), is_last.shape[1])
    borders = Discounts(
        np.array(rows),
        np.minimum((points + 1 + _BLOCK // 2) // _BLOCK, n_blocks),
        np.full(len(rows), _AT_GROUPS),
    )
    borders = borders.subset(np.lexsort([borders.locations, borders.series]))
    penalties = np.full(n_series, default_penalty(n_blocks, _FEWEST_BLOCKS) + _EXTRA_PENALTY)
    knots = series_of(
        logs, np.ones((n_series, 1)), np.fmax(scatter, _BLOCK_SPREAD), penalties, borders
    )
    changes = changes_of(knots, sweep_series(knots, _FEWEST_BLOCKS), _FEWEST_BLOCKS)
    return changes.series, knots.points[changes.series, changes.knots[:, 1]]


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
