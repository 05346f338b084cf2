"""The components of each change, and the test of each."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from xcpsi._core.arrays import joined, opens_run, subset
from xcpsi._core.intervals import regions_from
from xcpsi._core.regions import Estimates, RegionsWithin, estimates_of, naive_log_p
from xcpsi._core.truncated_normal import summarise
from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._core.window.changes import Changes, Footprint
from xcpsi._core.window.detector import Detector
from xcpsi._core.window.lines import Lines, Tests, contrasts, slopes
from xcpsi._core.window.methods import FindRegions, Method
from xcpsi._core.window.scores import best_components, rank
from xcpsi._core.window.stretches import Excerpt

_BATCH_VALUES = 1 << 18


def selected_components(excerpt: Excerpt, changes: Changes) -> Bools:
    """(C, D). It reads each change's own window alone, so no method or batch can sway a tie."""
    length, n_components = 2 * excerpt.detector.window, excerpt.values.shape[1]
    selected = np.empty((len(changes.columns), n_components), bool)
    for batch in _batches(len(selected), length * n_components):
        windows = excerpt.stretches(changes.problems[batch], changes.columns[batch], length)
        selected[batch] = best_components(windows.statistics[:, 0], excerpt.detector.statistic)
    return selected


def estimate_pairs(
    excerpt: Excerpt,
    changes: Changes,
    selected: Bools,
    method: Method,
    moved: Footprint,
    confidence: float,
    factors: Floats,
) -> Estimates:
    """One entry for each selected pair, in the order of ``np.nonzero(selected)``."""
    batches = prepare_tests(excerpt, changes, selected, moved, method, factors)
    return joined(_estimates(batch, confidence) for batch in batches)


class Batch(NamedTuple):
    effect: Floats
    std_error: Floats
    shapes: Floats | None  # see `effect_shapes`
    search: RegionsWithin | None  # None if the tested points had no part in the selection
    factors: Floats  # by which the standard errors were widened, for a background

    def regions(self, which: Ints, spans: Floats) -> Floats:
        """Within the spans, in standard errors from the effects."""
        if self.search is None:
            return spans[:, None].copy()
        factors = self.factors[which, None]
        return self.search(which, spans * factors) / factors[:, :, None]


def _estimates(batch: Batch, confidence: float) -> Estimates:
    effect, std_error, shapes, search, _ = batch
    if search is None and shapes is None:
        log_p = naive_log_p(effect / std_error)
        margin = ndtri((1 + confidence) / 2) * std_error
        return Estimates(effect, std_error, log_p, effect - margin, effect + margin, log_p)
    return estimates_of(effect, std_error, batch.regions, summarise, shapes, confidence)


def prepare_tests(
    excerpt: Excerpt,
    changes: Changes,
    selected: Bools,
    moved: Footprint,
    method: Method,
    factors: Floats,
) -> Iterator[Batch]:
    """Of the selected pairs, each with one of the `factors`, in batches of bounded memory."""
    n_components, length = selected.shape[1], moved.n_moving + 2 * excerpt.detector.window - 1
    n_moving_components = n_components if excerpt.covariance.couples_components else 1
    for some in _batches(len(selected), length * n_components):
        group = changes.subset(some)
        starts = moved.first(group.columns)
        # In a short sequence, many changes have the same stretch.
        is_new = opens_run(group.problems * moved.n_columns + starts)
        stretches = excerpt.stretches(group.problems[is_new], starts[is_new], length)
        ranking = rank(stretches.statistics, excerpt.detector.statistic)
        index, components = np.array(np.nonzero(selected[some]))
        by_change = (np.cumsum(is_new) - 1, group.problems, starts, group.columns - starts)
        pairs = Tests(index, components, *(field[index] for field in by_change))
        for batch in _batches(len(index), length * n_moving_components):
            tests = subset(pairs, batch)
            effect, std_error, shapes, direction = contrasts(excerpt, stretches, tests)
            search = None
            if method.find_regions is not None:
                moves = slopes(excerpt, stretches, tests, direction)
                lines = Lines(stretches.statistics, moves, ranking, tests)
                search = partial(_regions, lines, excerpt.detector, group, method.find_regions)
            own, factors = np.split(factors, [len(effect)])
            yield Batch(effect, std_error * own, shapes, search, own)


def _regions(
    lines: Lines,
    detector: Detector,
    changes: Changes,
    find: FindRegions,
    which: Ints,
    spans: Floats,
) -> Floats:
    lines = lines._replace(slopes=lines.slopes[which], tests=subset(lines.tests, which))
    context = np.require(changes.context, requirements=["C", "W"])
    search = partial(find, lines, detector, context, np.array(changes.penalties), spans)
    return regions_from(search, len(spans))


def _batches(n_items: int, values_each: int) -> Iterator[slice]:
    size = max(1, _BATCH_VALUES // values_each)
    return (slice(start, start + size) for start in range(0, n_items, size))
