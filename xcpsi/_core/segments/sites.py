"""Sites: the places at which the other components change, and where a change therefore costs less.

A component's discounts must stay as they are along the lines of its own tests. So they come from
the other components alone, and where the noise is correlated, from the part of those that such a
line does not move.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, chdtrc

from xcpsi._core.arrays import joined
from xcpsi._core.jit import kernel
from xcpsi._core.segments.evidence import FLOOR, STEP, Evidence, evidence_of
from xcpsi._core.segments.partition import Discounts
from xcpsi._core.segments.residuals import Correlation
from xcpsi._core.segments.scaling import SCALES
from xcpsi._core.types import Floats, Ints

BLOCK = int(SCALES[-1])  # Tiles begin at multiples of this, so that tiling changes nothing.
HALO = 4 * BLOCK  # a window, the blocks in which a peak is sought, and a site's radius

# A bound on the number of false sites at each window. They do little harm, as the test decides.
_FALSE_SITES = 1.0
# A change at a site costs _FULL_SITE + _PER_LOG_SHARE * log(1 / share of the others that change).
_FULL_SITE, _PER_LOG_SHARE = 3.0, 2.5
_CARRIER = 4.0  # the squared statistic from which a component counts as changing
_BY_CHANCE = float(chdtrc(1, _CARRIER))
_LEAST_SHARE = 0.02  # Rarer changes earn little discount, and would make sites of every place.
# One window's evidence can be level over many points, so a site is placed by the sum of all. About
# this many windows see the same change, and count it again.
_OVERLAP = 3
# The default penalty is about this much lower than the odds of a change warrant, to screen
# generously. Beside a site that would only draw its weak carriers away, so there it is added back.
_MOAT = 4.0
# One series' evidence stops this far above its equal part of a site. It is then spent within about
# the series' own interval for the location, and unrelated changes do not add up to a site.
_HEADROOM = 8.0


class Cohort(NamedTuple):
    """A stretch of the D usable components of one problem, each divided by its noise."""

    values: Floats  # (D, n)
    levels: Floats  # (D, n) or (D, 1)
    variances: Floats  # (D, SCALES), as in `Scaling`
    correlation: Correlation | None


def find_discounts(cohort: Cohort, n_points: int, penalty: float, one_by_one: bool) -> Discounts:
    """`n_points` is the whole sequence's length, and `penalty` the default one.

    With `one_by_one`, correlated components are regressed on each in turn. That is exact, and
    costs D times more than removing the common factors once, in which each has a small part.
    """
    values, levels, variances, correlation = cohort
    threshold = site_threshold(len(values) - 1, n_points)
    ceiling = FLOOR + threshold / (len(values) - 1) + _HEADROOM
    if correlation is None or not one_by_one:
        factors = None if correlation is None else correlation.factors()
        evidence = evidence_of(values, levels, variances, ceiling, factors)
        return _discounts(evidence, range(len(values)), threshold, penalty)
    parts = []
    for row in range(len(values)):
        residuals = values - correlation.slopes_on(row)[:, None] * values[row]
        residuals[row] = np.nan
        factors = correlation.factors_without(row)
        evidence = evidence_of(residuals, levels, variances, ceiling, factors)
        parts.append(_discounts(evidence, range(row, row + 1), threshold, penalty))
    return joined(parts)


@lru_cache(maxsize=256)
def site_threshold(n_others: int, n_points: int) -> float:
    """The total evidence that noise rarely reaches anywhere, by Chernoff's bound."""
    tilts = np.linspace(0.002, 0.498, 249)
    excess = np.exp(-tilts * FLOOR) * chdtrc(1, FLOOR * (1 - 2 * tilts)) / np.sqrt(1 - 2 * tilts)
    log_moment = np.log(chdtr(1, FLOOR) + excess)
    return float(np.min((n_others * log_moment + np.log(n_points / _FALSE_SITES)) / tilts))


def _discounts(evidence: Evidence, rows: range, threshold: float, penalty: float) -> Discounts:
    least = round(threshold / STEP)
    places = np.flatnonzero((evidence.total > least).any(axis=0))
    each = np.ascontiguousarray(evidence.each[:, :, places])
    total = np.ascontiguousarray(evidence.total[:, places])
    n_carriers = (each > (_CARRIER - FLOOR) / STEP).sum(axis=1)
    costs = np.empty((len(rows), len(places)))
    heights, radii, counts = np.empty((3, len(places)), np.int64)
    _site_costs(
        Evidence(each, total), n_carriers, places, rows.start, least, heights, radii, counts, costs
    )
    series, index = np.nonzero(costs < np.inf)
    shares = np.minimum(costs[series, index], penalty + _MOAT) / penalty
    return Discounts(series + rows.start, places[index], shares)


@kernel
def _site_costs(
    evidence: Evidence,
    n_carriers: Ints,
    places: Ints,
    first_row: int,
    threshold: int,
    heights: Ints,
    radii: Ints,
    counts: Ints,
    costs: Floats,
) -> None:
    """The cost rises away from a site as the others' evidence falls.

    A series' own likelihood is added to that, so all the carriers of a sharp change maximise
    nearly the same sum, and agree on its location.
    """
    n_series = evidence.each.shape[1]
    for index in range(len(costs)):
        for place in range(len(places)):
            highest, heights[place], radii[place], counts[place] = threshold, 0, 0, 0
            for scale in range(len(SCALES)):
                own = evidence.each[scale, first_row + index, place]
                height = evidence.total[scale, place] - own
                heights[place] += height
                if height > highest:
                    highest = height
                    counts[place] = n_carriers[scale, place] - (own > (_CARRIER - FLOOR) / STEP)
                    # The finest window that shows the site says how near a rival may be.
                    radii[place] = radii[place] or SCALES[scale]
        for place in range(len(places)):
            share = (counts[place] - _BY_CHANCE * (n_series - 1)) / n_series
            costs[index, place] = np.inf
            if share < _LEAST_SHARE:
                continue
            peak = heights[place]
            for direction in (-1, 1):
                other = place + direction
                while (
                    0 <= other < len(places) and abs(places[other] - places[place]) <= radii[place]
                ):
                    peak = max(peak, heights[other] if radii[other] else 0)
                    other += direction
            fall = (peak - heights[place]) * STEP / _OVERLAP
            costs[index, place] = _FULL_SITE - _PER_LOG_SHARE * np.log(share) + fall
