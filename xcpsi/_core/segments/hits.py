"""The contrasts that are beyond the bound: nominated by the scan, and then worked exactly."""

from typing import NamedTuple

import numpy as np

from xcpsi._core.arrays import opens_run, subset
from xcpsi._core.segments.bound import PLAIN_LEVEL, critical_scores
from xcpsi._core.segments.contrast_scan import Scanned, high_contrasts
from xcpsi._core.segments.scaling import SumVariance
from xcpsi._core.segments.segmentation import Segmentation
from xcpsi._core.types import Floats, Ints


class Hits(NamedTuple):
    spans: Ints  # the number of the span that each was found in
    rows: Ints
    stretches: Ints
    heights: Floats  # in standard errors, with their signs
    log_p: Floats

    def best_of_each(self, sets: Ints) -> "Hits":
        # Rounded, so that the data's units do not break a tie.
        order = np.lexsort([self.log_p.round(6), sets])
        return subset(self, order[opens_run(sets[order])])


def hits_within(found: Segmentation, rows: Ints, spans: Ints, tried: Ints) -> Hits:
    """At the knots `tried` (any, 2), ends included, with stretches inside the `spans` (any, 2)."""
    # A penalty that was raised above the bound asks for fewer changes, so it holds here too.
    limits = np.maximum(critical_scores(found.log_factors, PLAIN_LEVEL), np.sqrt(found.penalties))
    series = Scanned(
        found.values,
        found.series.points,
        found.noise.levels,
        SumVariance(found.autocovariance).table,
        found.noise.sigma,
        found.scaling.max_windows,
        limits,
        found.min_size,
    )
    owners, stretches = high_contrasts(series, np.column_stack([rows, spans, tried]))
    rows, measured = rows[owners], found.measure(rows[owners], stretches)
    heights, log_p = measured.effect / measured.std_error, measured.log_p
    is_beyond = (log_p < np.log(PLAIN_LEVEL)) & (np.abs(heights) > limits[rows])
    return subset(Hits(owners, rows, stretches, heights, log_p), is_beyond)


def hits_at(found: Segmentation, rows: Ints, spans: Ints, knots: Ints) -> Hits:
    """The best at each of these knots that has any."""
    hits = hits_within(found, rows, spans, np.stack([knots, knots], axis=1))
    return hits.best_of_each(hits.spans)
