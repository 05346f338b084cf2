"""Each reported change's numbers: the smaller of the conditional p-value and the bound's."""

from typing import NamedTuple

import numpy as np

from xcpsi._core import absolute_test
from xcpsi._core.regions import Estimates, estimates_of, naive_log_p
from xcpsi._core.segments.bound import PLAIN_LEVEL
from xcpsi._core.segments.hits import hits_at
from xcpsi._core.segments.line import Tests, outside_knots
from xcpsi._core.segments.locations import Options
from xcpsi._core.segments.plain import NONE, Reported
from xcpsi._core.segments.search import regions_within
from xcpsi._core.segments.segmentation import Measured, Segmentation
from xcpsi._core.truncated_normal import LOG_NEGLIGIBLE
from xcpsi._core.types import Bools, Floats, Ints

# In noise some 4 log n knots around a test stay in the running, and in a smooth trend all do. A
# search costs their square, and finds only that any place would do as well. So the bound decides.
_MOST_OUTSIDE_KNOTS = 256


class Tested(NamedTuple):
    estimates: Estimates
    by_bound: Bools
    stretches: Ints  # (T, 4)


def estimate_changes(found: Segmentation, changes: Reported, confidence: float) -> Tested:
    table = np.array(_bounded(found.measure(changes.rows, changes.stretches), confidence))
    by_bound = np.ones(len(changes.rows), bool)
    proposed = np.flatnonzero(changes.candidates != NONE)
    for some, tests in found.tests(changes.candidates[proposed]):
        own = proposed[some]
        shapes = found.bound(tests.rows, tests.contrasts.dilution).shapes
        table[:, own], by_bound[own] = _hybrid(tests, Estimates(*table[:, own]), shapes, confidence)
    return Tested(Estimates(*table), by_bound, changes.stretches)


class Offers(NamedTuple):
    """Tests that a change takes, the last first, if it comes to be reported within their knots."""

    changes: Ints
    knots: Ints  # (any, 2): the first and the last
    tested: Tested


def better_tests(
    found: Segmentation, changes: Reported, log_p: Floats, options: Options, confidence: float
) -> Offers:
    """For candidates that the scan made plain: its test at each knot where that is much stronger.

    As its interval is only the band, it takes the place of a significant test only if it has twice
    the evidence. Where a cohort leaves the change no test that is significant, it has the scan's.
    """
    is_open = (changes.candidates != NONE) & (changes.spans[:, 0] != NONE)
    is_weak = log_p >= np.log(PLAIN_LEVEL)
    pairs, knots = (each[is_open[options.pairs]] for each in (options.pairs, options.knots))
    hits = hits_at(found, changes.rows[pairs], changes.spans[pairs], knots)
    is_better = is_weak[pairs[hits.spans]] | (hits.log_p < 2 * log_p[pairs[hits.spans]])
    weak = np.flatnonzero(is_open & is_weak)
    owners = np.append(weak, pairs[hits.spans][is_better])
    stretches = np.concatenate([changes.scanned[weak], hits.stretches[is_better]])
    estimates = _bounded(found.measure(changes.rows[owners], stretches), confidence)
    knots = np.concatenate([changes.allowed[weak], stretches[len(weak) :, 1:3]])
    return Offers(owners, knots, Tested(estimates, np.ones(len(owners), bool), stretches))


def _bounded(measured: Measured, confidence: float) -> Estimates:
    effect, std_error, bound = measured
    high, low = effect - bound.band(1 - confidence).T * std_error
    return Estimates(effect, std_error, measured.log_p, low, high, naive_log_p(effect / std_error))


def _hybrid(
    tests: Tests, out: Estimates, shapes: Floats | None, confidence: float
) -> tuple[Estimates, Bools]:
    """The bound's estimates, improved by the conditional test."""
    effect, std_error = tests.contrasts[:2]
    by_bound = np.ones(len(effect), bool)
    some = np.flatnonzero(outside_knots(tests) <= _MOST_OUTSIDE_KNOTS)
    if len(some):
        band = np.stack([effect - out.ci_low, out.ci_high - effect], axis=1) / std_error[:, None]
        # Far beyond the bound, only the interval is wanted. Testing the effect against itself
        # gives that, and spares the search the long way to zero.
        origin = np.where(out.log_p < LOG_NEGLIGIBLE, effect, 0.0)[some]
        given = estimates_of(
            effect[some] - origin,
            std_error[some],
            lambda which, spans: regions_within(tests, some[which], spans),
            absolute_test.summarise,
            None if shapes is None else shapes[some],
            confidence,
            band[some],
            usual_reach=absolute_test.USUAL_REACH,
        )
        by_bound[some] = out.log_p[some] < given.log_p
        out.log_p[some] = np.minimum(given.log_p, out.log_p[some])
        out.ci_low[some] = np.maximum(given.ci_low + origin, out.ci_low[some])
        out.ci_high[some] = np.minimum(given.ci_high + origin, out.ci_high[some])
    return out, by_bound
