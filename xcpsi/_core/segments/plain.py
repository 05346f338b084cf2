"""The changes to report: the segmentation's candidates, and whatever else is beyond the bound.

A candidate whose own contrast is beyond the bound is plain. Between two plain changes, the highest
contrast that is beyond it makes another: of the candidate that lies there, or else a new one. That
goes on until no such contrast is left.
"""

from typing import NamedTuple

import numpy as np

from xcpsi._core.arrays import joined, opens_run, subset
from xcpsi._core.segments.bound import PLAIN_LEVEL
from xcpsi._core.segments.hits import Hits, hits_at, hits_within
from xcpsi._core.segments.likelihood import LARGEST_LOSS
from xcpsi._core.segments.segmentation import Segmentation
from xcpsi._core.types import Bools, Floats, Ints

NONE = -1
_INWARDS = np.array([1, -1])


class Reported(NamedTuple):
    """T changes, in order of series and knot."""

    rows: Ints
    knots: Ints  # (T, 3): the change where its own data puts it, between the ends of its likelihood
    allowed: Ints  # (T, 2): the first and the last knot at which it may be reported
    scores: Floats
    stretches: Ints  # (T, 4)
    candidates: Ints  # its number in the segmentation, or NONE
    spans: Ints  # (T, 2): where the scan found it, or NONE
    scanned: Ints  # (T, 4): the stretches with which it did
    is_plain: Bools


def reported_changes(found: Segmentation) -> Reported:
    search, counts = _Search(found), found.series.counts
    changes, fresh = search.candidates(), None
    ends = np.arange(len(counts)) * search.stride + np.array([0 * counts, counts])
    while True:
        bounds = np.union1d(ends, search.places(changes)[changes.is_plain])
        is_open = np.diff(bounds // search.stride) == 0
        if fresh is not None:
            is_open &= np.isin(bounds[:-1], fresh) | np.isin(bounds[1:], fresh)
        rows, starts = np.divmod(bounds[:-1][is_open], search.stride)
        spans = np.stack([starts, starts + np.diff(bounds)[is_open]], axis=1)
        hits = search.apart(hits_within(found, rows, spans, spans + found.min_size * _INWARDS))
        if not len(hits.rows):
            return _kept_apart(changes, found.min_size)
        plain, replaced = search.changes_at(hits, spans[hits.spans], changes)
        changes, fresh = search.merged(changes, plain, replaced), search.places(plain)


class _Search:
    def __init__(self, found: Segmentation):
        self.found, self.min_size = found, found.min_size
        # The series are laid end to end, too far apart for any two changes to meet.
        self.stride = found.values.shape[1] + 2 * found.min_size
        self.own = found.measure(found.changes.series, found.stretches)

    def places(self, changes: Reported) -> Ints:
        return changes.rows * self.stride + changes.knots[:, 1]

    def candidates(self) -> Reported:
        (rows, knots, gains), stretches = self.found.changes, self.found.stretches
        # Neighbours that move towards each other must leave a whole segment between them.
        room = np.minimum(self.found.sides.gap, (np.diff(knots) - self.min_size) // 2)
        allowed, knots = knots[:, 1:2] - room * _INWARDS, knots.copy()
        knots[:, 1] = self.found.places(rows, knots, allowed).best
        numbers, spans = np.arange(len(rows)), np.full_like(allowed, NONE)
        is_plain = self.own.log_p < np.log(PLAIN_LEVEL)
        return Reported(rows, knots, allowed, gains, stretches, numbers, spans, stretches, is_plain)

    def apart(self, hits: Hits) -> Hits:
        """The highest of each chain of contrasts that overlap, as they may all be of one change."""
        starts, stops = hits.spans * self.stride + hits.stretches[:, ::3].T
        order, chains = np.argsort(starts, kind="stable"), np.empty(len(starts), np.int64)
        reached = np.maximum.accumulate(np.append(0, stops[order] + self.min_size))
        chains[order] = np.cumsum(starts[order] >= reached[:-1])
        return hits.best_of_each(chains)

    def changes_at(self, hits: Hits, spans: Ints, changes: Reported) -> tuple[Reported, Ints]:
        """A plain change for each hit, and those of the `changes` that they stand for."""
        found, knots = self.found, hits.stretches[:, [0, 1, 3]]
        knots[:, 0] = np.minimum(knots[:, 0], knots[:, 1] - self.min_size)
        knots[:, 2] = np.maximum(knots[:, 2], knots[:, 1] + self.min_size)
        which, same = self._same_changes(hits, knots, changes)
        known, places = subset(changes, same), knots[which, 1]
        # The ladder pulls a hit to where long stretches fit, so a candidate's own place is better.
        will_do = hits_at(found, known.rows, spans[which], known.knots[:, 1]).spans
        places[will_do] = known.knots[will_do, 1]
        # Its own test holds only between its own stretches. Beyond those it gives way to the hit,
        # unless it is at a site, where the cohort knows better.
        may_move = places == np.clip(places, *known.allowed.T)
        known.knots[may_move, 1] = places[may_move]
        paid = found.series.penalties[known.rows, found.changes.knots[known.candidates, 1]]
        stays = may_move | (paid < found.penalties[known.rows])
        new = (knots, knots[:, [1, 1]], hits.heights**2, hits.stretches, np.full(len(knots), NONE))
        out = Reported(hits.rows, *new, spans, hits.stretches.copy(), np.ones(len(knots), bool))
        for name in ("knots", "allowed", "scores", "stretches", "candidates"):
            getattr(out, name)[which[stays]] = getattr(known, name)[stays]
        return out, same

    def _same_changes(self, hits: Hits, knots: Ints, changes: Reported) -> tuple[Ints, Ints]:
        """The hits that the likelihood allows to be at a candidate, and the likeliest such."""
        inner = knots[:, ::2] + self.min_size * _INWARDS
        places, origins = self.places(changes), hits.rows * self.stride
        which = np.searchsorted(origins + inner[:, 0], places, "right") - 1
        same = np.flatnonzero((which >= 0) & (places <= (origins + inner[:, 1])[which]))
        which = which[same]
        _, _, offsets, losses = self.found.places(hits.rows, knots, inner)
        losses = losses[offsets[which] + changes.knots[same, 1] - inner[which, 0]]
        is_alike = self.own.effect[changes.candidates[same]] * hits.heights[which] > 0
        order = np.lexsort([losses.round(6), which])
        order = order[(is_alike & (losses < LARGEST_LOSS))[order]]
        order = order[opens_run(which[order])]
        return which[order], same[order]

    def merged(self, changes: Reported, plain: Reported, replaced: Ints) -> Reported:
        """Without the `replaced` changes, and the candidates that have no room beside a new one."""
        places, taken = self.places(changes), self.places(plain)
        around = np.searchsorted(taken, [places - self.min_size + 1, places + self.min_size])
        goes = around[1] > around[0]
        goes[replaced] = True
        both = joined([subset(changes, ~goes), plain])
        return subset(both, np.argsort(self.places(both)))


def _kept_apart(changes: Reported, min_size: int) -> Reported:
    """With no likelihood reaching past a new change, and no candidate allowed to come near one."""
    knots, allowed = changes.knots.copy(), changes.allowed.copy()
    first = np.flatnonzero(np.diff(changes.rows) == 0)
    for end, pick in enumerate((np.maximum, np.minimum)):
        new = (first + end)[changes.candidates[first + end] == NONE]
        other = new + _INWARDS[end]
        knots[other, 2 * end] = pick(knots[other, 2 * end], knots[new, 1])
        allowed[other, end] = pick(allowed[other, end], knots[new, 1] + _INWARDS[end] * min_size)
    return changes._replace(knots=knots, allowed=allowed)
