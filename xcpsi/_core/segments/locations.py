"""One location for the carriers of a change.

A test is named by its two stretches, so the change may be reported anywhere between them. Each
pair takes the location that the cohort supports best, among those that its own data allows.
"""

from typing import NamedTuple

import numpy as np

from xcpsi._core.segments.likelihood import LARGEST_LOSS
from xcpsi._core.types import Bools, Floats, Ints


class Options(NamedTuple):
    """The knots at which pairs may be reported. Where a series has a gap, one knot is a range."""

    pairs: Ints
    earliest: Ints
    latest: Ints
    losses: Floats  # of twice the log likelihood
    is_own: Bools  # whether it is the pair's own choice


def shared_locations(options: Options, problems: Ints, n_points: int) -> Ints:
    """For each pair. The sequences of the pairs' `problems` are laid end to end."""
    candidates = np.unique(options.latest[options.is_own])
    firsts, stops = np.searchsorted(candidates, [options.earliest, options.latest + 1])
    counts = stops - firsts
    option = np.repeat(np.arange(len(counts)), counts)
    candidate = np.arange(len(option)) + (stops - np.cumsum(counts))[option]
    pairs, losses, is_own = options.pairs[option], options.losses[option], options.is_own[option]

    support = np.bincount(candidate, np.maximum(LARGEST_LOSS - losses, 0))
    n_there = np.bincount(candidate, is_own)
    # The odds of a change where others have one, against those anywhere, must repay the loss.
    has_company = np.bincount(pairs, is_own & (n_there[candidate] > 1)) > 0
    odds = n_there[candidate] * _odds_of_sharing(has_company, problems, n_points)[problems[pairs]]
    allowed = np.flatnonzero(is_own | (losses <= 2 * np.log1p(odds)))
    # Rounded, so that the order of the components does not break a tie; the latest then wins.
    order = allowed[
        np.lexsort([candidate[allowed], support[candidate[allowed]].round(6), pairs[allowed]])
    ]
    is_last = np.diff(pairs[order], append=-1) != 0
    return candidates[candidate[order[is_last]]]


def _odds_of_sharing(has_company: Bools, problems: Ints, n_points: int) -> Floats:
    """(P): how much likelier a change is at one given other pair's location than at another.

    It follows from how many more pairs coincide than would by chance, so the changes of a cohort
    that shares nothing stay where they are.
    """
    n_pairs = np.maximum(np.bincount(problems), 1)
    by_chance = -n_pairs * np.expm1(-(n_pairs - 1) / n_points)
    n_sharing = np.maximum(np.bincount(problems, has_company) - by_chance, 0)
    return (n_sharing + 1) / (n_pairs - n_sharing + 1) * n_points / n_pairs
