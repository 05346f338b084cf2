"""The background of a block of series, each on its own."""

import numpy as np

from xcpsi._background.alternation import Fit, fit_background
from xcpsi._background.cuts import row_means
from xcpsi._background.frequencies import find_frequencies
from xcpsi._background.model import Terms
from xcpsi._background.regression import Term
from xcpsi._background.request import Axis, Request
from xcpsi._background.terms import covariates
from xcpsi._background.terms.trend import best_lines
from xcpsi._core.types import Floats


def scaled(values: Floats) -> tuple[Floats, Floats]:
    """Centred and brought within 1, and the (R, 1) divisors."""
    centred = values - row_means(values)
    divisors = np.fmax.reduce(np.abs(centred), axis=1, keepdims=True)
    divisors = np.where(divisors > 0, divisors, 1.0)
    return centred / divisors, divisors


def covariate_terms(of_covariates: list[Floats], values: Floats) -> tuple[list[Term], Floats]:
    """With their knots (R, V, N_KNOTS), which lie where the `values` are observed."""
    knots = np.zeros((len(values), len(of_covariates), covariates.N_KNOTS))
    terms = []
    for slot, each in enumerate(of_covariates):
        knots[:, slot] = covariates.knots_of(np.where(np.isnan(values), np.nan, each))
        terms.append(Term(covariates.columns(each, knots[:, slot]), covariates.N_KNOTS))
    return terms, knots


def fit_series(values: Floats, of_covariates: list[Floats], axis: Axis, request: Request) -> Terms:
    """All are (R, n), and the values are NaN wherever a covariate is."""
    values, divisors = scaled(values)
    terms, knots = covariate_terms(of_covariates, values)
    frequencies = find_frequencies(values, axis, request, terms)
    has_any = (np.count_nonzero(frequencies, axis=1) > 0) | bool(terms or request.trend)
    found = Terms.none(len(values), len(axis.borders), len(terms))
    # Most series have no background, and the contest of bins tells so at little cost.
    if request.trend is None and len(rows := np.flatnonzero(~has_any)):
        lines = best_lines(values[rows], axis)
        has_any[rows], found.is_in_doubt[rows] = lines.is_clear.any(axis=1), lines.is_in_doubt
    if not has_any.any():
        return found
    fit = fit_background(values[has_any], axis, request.trend, terms, frequencies[has_any])
    return found.with_rows(has_any, terms_of(fit, knots[has_any], divisors[has_any]))


def terms_of(fit: Fit, knots: Floats, divisors: Floats) -> Terms:
    """In the data's units. The fit's terms are the covariates, any others, and the cycles."""
    (n_series, n_cycles), solution = fit.frequencies.shape, fit.solution
    weights = [each * divisors for each in solution.weights]
    of_cycles = weights[len(weights) - n_cycles :]
    harmonics = np.zeros((n_series, n_cycles, max([0, *(each.shape[1] for each in of_cycles)])))
    for slot, each in enumerate(of_cycles):
        harmonics[:, slot, : each.shape[1]] = each
    out = Terms.none(n_series, solution.slopes.shape[1], knots.shape[1])
    for slot in range(knots.shape[1]):
        out.responses[:, slot] = weights[slot]
    observed, curve = fit.segments.observed, solution.of_terms + solution.line
    counts = np.count_nonzero(observed, axis=1)
    return out._replace(
        frequencies=fit.frequencies * harmonics.any(axis=2),
        harmonics=harmonics,
        slopes=solution.slopes * divisors,
        knots=knots,
        offsets=(divisors * row_means(np.where(observed, curve, np.nan)))[:, 0],
        inflations=2 * solution.n_parameters / np.maximum(counts - solution.n_parameters, 1),
        tilts=solution.tilts,
        is_in_doubt=fit.is_in_doubt,
        swells=fit.swells,
    )
