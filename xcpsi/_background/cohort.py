"""The background of series that serve as each other's references.

A reference must be rid of its own steps, which show only against its own references. So the fit
goes round, from each series against the median of all.
"""

from typing import Any

import numpy as np

from xcpsi._background.alternation import Fit, fit_background
from xcpsi._background.cuts import LEAST_SPREAD, Segments, row_means, white_spreads
from xcpsi._background.frequencies import find_frequencies
from xcpsi._background.model import Terms
from xcpsi._background.reference_steps import (
    FEWEST_FOR_A_MAJORITY,
    balanced,
    doubt_of_steps,
    network_of,
    own_steps,
)
from xcpsi._background.regression import Term
from xcpsi._background.request import Axis, Request
from xcpsi._background.series import covariate_terms, scaled, terms_of
from xcpsi._background.terms import references
from xcpsi._core.arrays import blocks, median_of_observed
from xcpsi._core.types import Bools, Floats, Ints

_ROUNDS = 4
_SLAB = 1 << 17  # values whose columns are held at a time


class _Slab:
    """Some of the series, and what their latest fit has left of them."""

    def __init__(
        self,
        values: Floats,
        common: Floats,
        of_covariates: list[Floats],
        axis: Axis,
        request: Request,
    ):
        """The first fit is against the `common` course of all."""
        self.values, self.of_covariates, self.axis = values, of_covariates, axis
        self.trend, terms = request.trend, covariate_terms(of_covariates, values)[0]
        self.frequencies = find_frequencies(values, axis, request, terms)
        alone = fit_background(values, axis, self.trend, terms, self.frequencies).solution
        self.own = alone.of_terms  # What a series has by itself is no reason to choose a reference.
        # References predict a trend only as well as they predict the noise, so it stays in the fit.
        self.is_sloping = alone.slopes != 0
        self._fit(values - common, terms, None)

    def against(self, columns: Floats, n_references: Ints, divisors: Floats) -> Terms:
        values = np.where(np.isnan(columns[0]), np.nan, self.values)
        terms, knots = covariate_terms(self.of_covariates, values)
        earlier = Segments(~np.isnan(values), self.is_start)
        fit = self._fit(values, [*terms, Term(columns, n_references)], earlier)
        shares = fit.solution.weights[len(terms)] * divisors
        return terms_of(fit, knots, divisors)._replace(shares=shares)

    def _fit(self, values: Floats, terms: list[Term], earlier: Segments | None) -> Fit:
        known = self.frequencies, earlier, self.is_sloping
        fit = fit_background(values, self.axis, self.trend, terms, *known)
        self.rest = values - fit.solution.of_terms - fit.solution.line
        self.is_start: Bools = fit.segments.is_start
        return fit


def fit_cohort(
    values: Floats, of_covariates: list[Floats], axis: Axis, request: Request, candidates: Ints
) -> tuple[Terms, Floats]:
    """The terms, and the levels (D, n) that are taken from each series as a reference."""
    centres, (values, divisors) = row_means(values), scaled(values)
    units = np.maximum(white_spreads(values), LEAST_SPREAD)[:, None]
    median = np.nan_to_num(median_of_observed((values / units)[candidates].T))
    parts = [slice(b.start, b.stop) for b in blocks(len(values), _SLAB // values.shape[1])]
    slabs = [
        _Slab(values[rows], units[rows] * median, [c[rows] for c in of_covariates], axis, request)
        for rows in parts
    ]

    def of_all(name: str) -> Any:
        return np.concatenate([getattr(slab, name) for slab in slabs])

    rest = of_all("rest")
    for rounds_left in reversed(range(_ROUNDS)):
        steps, is_outlier = own_steps(rest / units, of_all("is_start"), candidates)
        levels = np.where(is_outlier, np.nan, steps := steps * units)
        levels += row_means(values - levels)
        cleaned = values - levels
        scales = np.maximum(np.sqrt(row_means(cleaned**2)), LEAST_SPREAD)
        chosen, signs = references.choose(cleaned - of_all("own"), candidates)
        cleaned /= scales
        found = Terms.joined(
            slab.against(
                references.columns(cleaned, chosen[rows], signs[rows]),
                np.count_nonzero(signs[rows], axis=1),
                divisors[rows],
            )
            for slab, rows in zip(slabs, parts, strict=True)
        )
        rest = of_all("rest")
        if len(candidates) >= FEWEST_FOR_A_MAJORITY:
            network = network_of(found.shares / divisors, chosen, signs, scales)
            segments = Segments(~np.isnan(rest), of_all("is_start"))
            if rounds_left:
                rest = balanced(rest, segments, steps, network, axis, found.slopes != 0)
            else:
                found.inflations[:] += doubt_of_steps(rest, segments, network, axis)
    signs *= found.shares.any(axis=1, keepdims=True)
    found.swells[:] = False  # The references carry the cycle, at whatever size it has.
    found = found._replace(references=chosen, signs=signs, scales=(scales * divisors)[:, 0])
    return found, centres + levels * divisors
