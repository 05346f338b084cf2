"""The steps that references have of their own, which must not reach the series that they serve."""

import numpy as np
from scipy.sparse import csr_array

from xcpsi._background.cuts import LEAST_SPREAD, Segments, limits_of, row_means, white_spreads
from xcpsi._background.regression import Regression
from xcpsi._background.request import Axis
from xcpsi._background.terms import references
from xcpsi._core.types import Bools, Floats, Ints

FEWEST_FOR_A_MAJORITY = 3  # Of fewer references, none can be told to have a step of its own.
_BALANCING_ROUNDS, _MOMENTUM = 16, 0.7
_MOST_CUTS_MET = 3
_JUMPS_AT_ONCE = 1 << 17


def network_of(shares: Floats, chosen: Ints, signs: Floats, scales: Floats) -> csr_array:
    """(D, D): how each series' prediction follows its references."""
    weights = references.weights_of(shares, signs) / scales[chosen, 0]
    firsts = np.arange(len(chosen) + 1) * chosen.shape[1]
    return csr_array((weights.ravel(), chosen.ravel(), firsts), (len(chosen),) * 2, copy=True)


def doubt_of_steps(rest: Floats, segments: Segments, network: csr_array, axis: Axis) -> Floats:
    """(D): what the errors of its references' steps add to the variance of a series' contrasts.

    Each errs about as much as a contrast in that reference does, and one test meets only a few.
    """
    variances = np.maximum(white_spreads(rest), LEAST_SPREAD) ** 2
    n_cuts = np.minimum(np.bincount(segments.rows) / len(axis.borders) - 1, _MOST_CUTS_MET)
    return network.power(2) @ (variances * n_cuts) / variances


def balanced(
    rest: Floats,
    segments: Segments,
    steps: Floats,
    network: csr_array,
    axis: Axis,
    has_trend: Bools,
) -> Floats:
    """What would be left of each series, had its references been rid of the steps that it gives.

    They were rid of the `steps`. An error that all share fades slowly from round to round, as the
    cuts of each series can mimic it. These rounds only move the levels, which costs little.
    """
    lines, levels = Regression([], segments.observed, axis), steps
    earlier = levels
    for _ in range(_BALANCING_ROUNDS):
        ahead = levels + _MOMENTUM * (levels - earlier)
        left = rest + network @ (ahead - steps)
        left -= lines.solve(left, segments, has_trend).line
        # Half-way, or two series that lean on each other would swing ever further apart.
        wanted = segments.spread_out(segments.means(np.nan_to_num(left)))
        earlier, levels = levels, (ahead + wanted) / 2
        levels += row_means(steps - levels)
    return left


def own_steps(rest: Floats, is_start: Bools, candidates: Ints) -> tuple[Floats, Bools]:
    """(D, n) each: the steps of each series, up to a constant, and its outliers.

    The references predict a step that all of them are given, so nothing in the fit settles it.
    Here it is settled: most series do not step at any one place.
    """
    if len(candidates) < FEWEST_FOR_A_MAJORITY:
        return np.zeros(rest.shape), np.zeros(rest.shape, bool)
    segments, n_points = Segments(~np.isnan(rest), is_start), rest.shape[1]
    means = segments.means(np.nan_to_num(rest))
    levels, lengths = segments.spread_out(means), np.diff(segments.starts, append=rest.size)
    cuts = np.flatnonzero(segments.starts % n_points)
    # A weak step is placed less surely, and needs long segments to be found.
    places, reach = (
        segments.starts[cuts] % n_points,
        np.minimum(lengths[cuts - 1], lengths[cuts]) // 4,
    )
    theirs, shared = levels[candidates].T.copy(), np.zeros(len(means))
    for some in np.array_split(
        np.arange(len(cuts)), len(cuts) * len(candidates) // _JUMPS_AT_ONCE + 1
    ):
        jumps = theirs[places[some] + reach[some]] - theirs[places[some] - reach[some] - 1]
        shared[cuts[some]] = np.median(jumps, axis=1)
    residuals = rest - levels
    is_outlier = np.abs(residuals) > 1.5 * limits_of(residuals)
    return levels - segments.spread_out(np.cumsum(shared)), is_outlier
