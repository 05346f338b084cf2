"""The components of each change, and the test of each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from xcpsi._core.changes import Changes, Footprint
from xcpsi._core.lines import Lines, Tests, contrasts, slopes
from xcpsi._core.methods import Method
from xcpsi._core.scores import best_components, rank
from xcpsi._core.stretches import Excerpt
from xcpsi._core.truncated_normal import Regions, Summary, summarise
from xcpsi._core.types import Bools, Floats

# No region is searched further than this many standard errors beyond the observation or zero.
FARTHEST = 1e6
_BATCH_VALUES = 1 << 17


class Estimates(NamedTuple):
    """One entry for each selected pair, in the order of ``np.nonzero(selected)``."""

    effect: Floats
    std_error: Floats
    log_p: Floats
    ci_low: Floats
    ci_high: Floats
    log_p_naive: Floats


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
) -> Estimates:
    parts = []
    for batch in prepare_tests(excerpt, changes, selected, moved, method):
        observed = batch.effect / batch.std_error
        log_p_naive = np.log(2) + log_ndtr(-np.abs(observed))
        if batch.lines is None:
            log_p, offsets = log_p_naive, ndtri((1 + confidence) / 2) * np.array([[-1.0, 1.0]])
        else:
            log_p, offsets, _ = _summarise(batch, excerpt, method, observed, confidence)
        low, high = batch.effect + offsets.T * batch.std_error
        parts.append((batch.effect, batch.std_error, log_p, low, high, log_p_naive))
    return Estimates(*np.concatenate(parts, axis=1))


class Batch(NamedTuple):
    changes: Changes
    effect: Floats
    std_error: Floats
    lines: Lines | None


def prepare_tests(
    excerpt: Excerpt, changes: Changes, selected: Bools, moved: Footprint, method: Method
) -> Iterator[Batch]:
    """The tests of the selected pairs, in batches of bounded memory."""
    n_components, length = selected.shape[1], moved.n_moving + 2 * excerpt.detector.window - 1
    n_moving_components = n_components if excerpt.covariance.couples_components else 1
    for some in _batches(len(selected), length * n_components):
        group = changes.subset(some)
        starts = moved.first(group.columns)
        stretches = excerpt.stretches(group.problems, starts, length)
        ranking = rank(stretches.statistics, excerpt.detector.statistic)
        index, components = np.array(np.nonzero(selected[some]))
        targets = group.columns - starts
        pairs = (index, components, group.problems[index], starts[index], targets[index])
        for batch in _batches(len(index), length * n_moving_components):
            tests = Tests(*(field[batch] for field in pairs))
            effect, std_error, direction = contrasts(excerpt, stretches, tests)
            lines = None
            if method.find_regions is not None:
                moves = slopes(excerpt, stretches, tests, direction)
                lines = Lines(stretches.statistics, moves, ranking, tests)
            yield Batch(group, effect, std_error, lines)


def search_regions(
    lines: Lines, changes: Changes, excerpt: Excerpt, method: Method, spans: Floats
) -> Regions:
    """The regions within the spans, in standard errors from the observation."""
    assert method.find_regions is not None
    capacity = 8
    while True:
        regions = Regions(np.zeros((len(spans), capacity, 2)), np.zeros(len(spans), np.int64))
        context = np.require(changes.context, requirements="CW")
        penalties = np.array(changes.penalties)
        method.find_regions(lines, excerpt.detector, context, penalties, spans, regions)
        if regions.sizes.max() < capacity:
            return regions
        capacity *= 8


def _summarise(
    batch: Batch, excerpt: Excerpt, method: Method, observed: Floats, confidence: float
) -> Summary:
    """Search outwards until the rest of the line cannot affect the p-value or the interval."""
    assert batch.lines is not None
    lines, size = batch.lines, np.abs(observed)
    near, far = np.full_like(size, 11.0), size + np.sqrt(size**2 + 80)
    spans = np.where(observed[:, None] > 0, np.c_[-far, near], np.c_[-near, far])
    limits = (2 * size + FARTHEST)[:, None] * [-1, 1]
    summary = Summary(np.empty(len(size)), np.empty((len(size), 2)), np.empty((len(size), 2)))
    pending = np.arange(len(size))
    while len(pending):
        regions = search_regions(lines, batch.changes, excerpt, method, spans[pending])
        part = summarise(regions, -observed[pending], _settle_ties(regions), confidence)
        for whole, found in zip(summary, part, strict=True):
            whole[pending] = found
        needed = np.clip(part.needed, limits[pending, :1], limits[pending, 1:])
        short = np.abs(needed) > np.abs(spans[pending])
        spans[pending] = np.where(short, 1.5 * needed, spans[pending])
        again = short.any(axis=1)
        tests = Tests(*(field[again] for field in lines.tests))
        lines, pending = lines._replace(slopes=lines.slopes[again], tests=tests), pending[again]
    return summary


def _settle_ties(regions: Regions) -> Bools:
    """(T, 2): whether the observation is on a lower and on an upper edge, moved there exactly."""
    edges = regions.edges
    exists = np.arange(edges.shape[1]) < regions.sizes[:, None]
    # Single precision and large offsets blur a tie by far more than double rounding error.
    tolerance = np.clip(1e-4 * (edges[..., 1] - edges[..., 0]), 1e-11, 1e-6)[..., None]
    edges[np.abs(edges) <= tolerance] = 0.0
    low, high = edges[..., 0], edges[..., 1]
    continues_below = (exists & (low < 0) & (high >= 0)).any(axis=1)
    continues_above = (exists & (low <= 0) & (high > 0)).any(axis=1)
    return ~np.stack([continues_below, continues_above], axis=1)


def _batches(n_items: int, values_each: int) -> Iterator[slice]:
    size = max(1, _BATCH_VALUES // values_each)
    return (slice(start, start + size) for start in range(0, n_items, size))
