"""One location for the carriers of a change, and each its own for changes that are only near.

A test is named by its two stretches, so the change may be reported anywhere between them. A pair
leaves the place that its own data likes best only where the other pairs nearby agree on another so
well that it probably belongs with them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from xcpsi._core.arrays import ranges
from xcpsi._core.segments.likelihood import LARGEST_LOSS, Places
from xcpsi._core.segments.plain import NONE, Reported
from xcpsi._core.types import Bools, Floats, Ints

# Changes that are near each other either coincide, or lie anywhere in a range this wide.
NEAR = 49
# The shares of them that may coincide, all equally likely: the arcsine law, Jeffreys' prior.
_SHARES = np.sin(np.pi * np.arange(0.5, 12) / 24) ** 2
# The odds at which a pair joins the others. They are under even, as its own place is one of many.
_LEAST_ODDS = 0.5


class Options(NamedTuple):
    """The knots at which pairs may be reported. Where a series has a gap, one knot is a range."""

    pairs: Ints
    knots: Ints
    earliest: Ints
    latest: Ints
    losses: Floats  # of twice the log likelihood
    is_own: Bools  # whether it is the pair's own choice
    is_proposed: Bools  # whether the segmentation put it there


def options_of(places: Places, points: Ints, changes: Reported, proposed: Ints) -> Options:
    """`proposed` has the knot of each of the segmentation's candidates."""
    pairs, knots = ranges(changes.allowed[:, 0], np.diff(places.offsets))
    is_own = knots == changes.knots[pairs, 1]
    kept = is_own | (places.losses < LARGEST_LOSS)
    pairs, knots = pairs[kept], knots[kept]
    earliest, latest = points[changes.rows[pairs], [knots - 1, knots]] + np.array([[1], [0]])
    is_proposed = knots == np.append(proposed, NONE)[changes.candidates[pairs]]
    return Options(pairs, knots, earliest, latest, places.losses[kept], is_own[kept], is_proposed)


def shared_locations(options: Options) -> Ints:
    """For each pair. Sequences that share nothing lie at least `NEAR` apart."""
    return _moved_to_sites(_agreed(options), options)


def _moved_to_sites(places: Ints, options: Options) -> Ints:
    """Carriers that are most of a site's, and mostly of that site, take its place.

    Where rows share their noise, they agree on its error too. The site was placed net of that.
    """
    proposed = np.stack([places[options.pairs], options.latest], axis=1)[options.is_proposed]
    (agreed, sites), counts = (each.T for each in np.unique(proposed, axis=0, return_counts=True))
    is_most = 2 * counts > np.maximum(_count_in(places, agreed), _count_in(proposed[:, 1], sites))
    agreed, sites = (np.append(each[is_most & (counts > 1)], NONE) for each in (agreed, sites))
    which = np.searchsorted(agreed[:-1], places[options.pairs])
    moves = agreed[which] == places[options.pairs]
    moves &= (options.earliest <= sites[which]) & (sites[which] <= options.latest)
    places[options.pairs[moves]] = sites[which[moves]]
    return places


def _count_in(values: Ints, wanted: Ints) -> Ints:
    return np.diff(np.searchsorted(np.sort(values), [wanted, wanted + 1]), axis=0)[0]


def _agreed(options: Options) -> Ints:
    own = options.latest[options.is_own]
    candidates = np.unique(own)
    firsts, stops = np.searchsorted(candidates, [options.earliest, options.latest + 1])
    option, candidate = ranges(firsts, stops - firsts)
    pairs = options.pairs[option]

    # Each pair's likelihood at a candidate, against its mean over the range.
    likelihood = np.exp(-options.losses / 2)
    totals = np.minimum(np.bincount(options.pairs, likelihood), NEAR)
    ratios = NEAR * likelihood[option] / totals[pairs]
    n_near = np.diff(
        np.searchsorted(np.sort(own), candidates[:, None] + [-(NEAR // 2), NEAR // 2 + 1])
    )
    is_near = np.abs(own[pairs] - candidates[candidate]) <= NEAR // 2
    n_elsewhere = n_near[:, 0] - np.bincount(candidate, is_near)

    # For each share: the evidence of all pairs that so many coincide there, then of the others'.
    terms = np.log1p(np.outer(_SHARES, ratios - 1))
    evidence = np.array([np.bincount(candidate, each) for each in terms])
    evidence += np.outer(np.log1p(-_SHARES), n_elsewhere) - np.log(NEAR * len(_SHARES))
    of_others = evidence[:, candidate] - terms
    joins = logsumexp(of_others + np.log(_SHARES)[:, None], axis=0)
    stays = np.logaddexp(logsumexp(of_others + np.log1p(-_SHARES)[:, None], axis=0), 0)
    allowed = np.flatnonzero(
        options.is_own[option] | (np.log(ratios.clip(1e-300) / _LEAST_ODDS) + joins > stays)
    )
    # Rounded, so that the order of the components does not break a tie; the latest then wins.
    support = logsumexp(evidence, axis=0).round(6)
    order = allowed[np.lexsort([candidate[allowed], support[candidate[allowed]], pairs[allowed]])]
    is_last = np.diff(pairs[order], append=-1) != 0
    return candidates[candidate[order[is_last]]]
