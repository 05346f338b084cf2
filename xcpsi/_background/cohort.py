"""The background of series that serve as each other's references.

A reference must be rid of its own steps, which show only against its own references. So the fit
goes round, from each series against the median of all.
"""

import numpy as np
from scipy.sparse import csr_array

from xcpsi._background.alternation import fit_background
from xcpsi._background.cuts import LEAST_SPREAD, Segments, limits_of, row_means, white_spreads
from xcpsi._background.frequencies import find_frequencies
from xcpsi._background.model import Terms
from xcpsi._background.regression import Regression, Term
from xcpsi._background.request import Axis, Request
from xcpsi._background.series import covariate_terms, scaled, terms_of
from xcpsi._background.terms import references
from xcpsi._core.arrays import median_of_observed
from xcpsi._core.types import Bools, Floats, Ints

FEWEST_FOR_A_MAJORITY = 3  # Of fewer references, none can be told to have a step of its own.
_ROUNDS = 4
_BALANCING_ROUNDS, _MOMENTUM = 16, 0.7
_MOST_CUTS_MET = 3
_SLAB = 1 << 17  # values whose columns are held at a time


def fit_cohort(
    values: Floats, of_covariates: list[Floats], axis: Axis, request: Request, candidates: Ints
) -> tuple[Terms, Floats]:
    """The terms, and the levels (D, n) that are taken from each series as a reference."""
    centres, (values, divisors) = row_means(values), scaled(values)
    height = max(_SLAB // values.shape[1], 1)
    slabs = [slice(top, top + height) for top in range(0, len(values), height)]
    units = np.maximum(white_spreads(values), LEAST_SPREAD)[:, None]
    common = units * np.nan_to_num(median_of_observed((values / units)[candidates].T))

    # What a series has by itself is no reason to choose a reference.
    own, rest, is_start = *np.empty((2, *values.shape)), np.empty(values.shape, bool)
    # References predict a trend only as well as they predict the noise, so it stays in the fit.
    frequencies, is_sloping = [], np.empty((len(values), len(axis.borders)), bool)
    for rows in slabs:
        terms = covariate_terms([each[rows] for each in of_covariates], values[rows])[0]
        frequencies.append(find_frequencies(values[rows], axis, request, terms))
        fit = fit_background(values[rows], axis, request.trend, terms, frequencies[-1])
        is_sloping[rows] = fit.solution.slopes != 0
        own[rows], apart = fit.solution.of_terms, values[rows] - common[rows]
        fit = fit_background(
            apart, axis, request.trend, terms, frequencies[-1], None, is_sloping[rows]
        )
        rest[rows] = apart - fit.solution.of_terms - fit.solution.line
        is_start[rows] = fit.segments.is_start

    for rounds_left in reversed(range(_ROUNDS)):
        steps, is_outlier = _own_steps(rest / units, is_start, candidates)
        levels = np.where(is_outlier, np.nan, steps := steps * units)
        levels += row_means(values - levels)
        cleaned, parts = values - levels, []
        scales = np.maximum(np.sqrt(row_means(cleaned**2)), LEAST_SPREAD)
        chosen, signs = references.choose(cleaned - own - row_means(cleaned - own), candidates)
        cleaned /= scales
        for rows, own_frequencies in zip(slabs, frequencies, strict=True):
            columns = references.columns(cleaned, chosen[rows], signs[rows])
            some = np.where(np.isnan(columns[0]), np.nan, values[rows])
            terms, knots = covariate_terms([each[rows] for each in of_covariates], some)
            terms.append(Term(columns, np.count_nonzero(signs[rows], axis=1)))
            segments = Segments(~np.isnan(some), is_start[rows].copy())
            fit = fit_background(
                some, axis, request.trend, terms, own_frequencies, segments, is_sloping[rows]
            )
            rest[rows] = some - fit.solution.of_terms - fit.solution.line
            is_start[rows] = fit.segments.is_start
            shares = fit.solution.weights[len(of_covariates)] * divisors[rows]
            parts.append(terms_of(fit, knots, divisors[rows])._replace(shares=shares))
        found = Terms.joined(parts)
        if len(candidates) < FEWEST_FOR_A_MAJORITY:
            continue
        network = _network(found.shares / divisors, chosen, signs, scales)
        segments = Segments(~np.isnan(rest), is_start)
        if rounds_left:
            rest = _balanced(rest, segments, steps, network, axis, found.slopes != 0)
        else:
            found.inflations[:] += _doubt_of_steps(rest, segments, network, axis)
    signs *= found.shares.any(axis=1, keepdims=True)
    found.swells[:] = False  # The references carry the cycle, at whatever size it has.
    found = found._replace(references=chosen, signs=signs, scales=(scales * divisors)[:, 0])
    return found, centres + levels * divisors


def _network(shares: Floats, chosen: Ints, signs: Floats, scales: Floats) -> csr_array:
    """(D, D): how each series' prediction follows its references."""
    weights = references.weights_of(shares, signs) / scales[chosen, 0]
    firsts = np.arange(len(chosen) + 1) * chosen.shape[1]
    return csr_array((weights.ravel(), chosen.ravel(), firsts), (len(chosen),) * 2, copy=True)


def _doubt_of_steps(rest: Floats, segments: Segments, network: csr_array, axis: Axis) -> Floats:
    """(D): what the errors of its references' steps add to the variance of a series' contrasts.

    Each errs about as much as a contrast in that reference does, and one test meets only a few.
    """
    variances = np.maximum(white_spreads(rest), LEAST_SPREAD) ** 2
    n_cuts = np.minimum(np.bincount(segments.rows) / len(axis.borders) - 1, _MOST_CUTS_MET)
    return network.power(2) @ (variances * n_cuts) / variances


def _balanced(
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


def _own_steps(rest: Floats, is_start: Bools, candidates: Ints) -> tuple[Floats, Bools]:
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
    for some in np.array_split(np.arange(len(cuts)), len(cuts) * len(candidates) // _SLAB + 1):
        jumps = theirs[places[some] + reach[some]] - theirs[places[some] - reach[some] - 1]
        shared[cuts[some]] = np.median(jumps, axis=1)
    residuals = rest - levels
    is_outlier = np.abs(residuals) > 1.5 * limits_of(residuals)
    return levels - segments.spread_out(np.cumsum(shared)), is_outlier
