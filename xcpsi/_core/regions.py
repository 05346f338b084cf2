"""From lines to p-values: search each as far out as its p-value and its interval can feel."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from xcpsi._core.tails import normal_scores
from xcpsi._core.truncated_normal import Summary
from xcpsi._core.types import Bools, Floats, Ints

# No line is searched further than this many standard errors beyond the observation or zero.
_FARTHEST = 1e6


# Takes the indices of some tests and a span (low, high) of offsets from the observation for each.
# Returns (tests, pieces, 2): their regions within the spans, padded with empty pieces.
RegionsWithin = Callable[[Ints, Floats], Floats]


Summarise = Callable[..., Summary]  # as `truncated_normal.summarise`


class Estimates(NamedTuple):
    """One entry for each test."""

    effect: Floats
    std_error: Floats
    log_p: Floats
    ci_low: Floats
    ci_high: Floats
    log_p_naive: Floats


def estimates_of(
    effect: Floats,
    std_error: Floats,
    regions: RegionsWithin,
    summarise: Summarise,
    shapes: Floats | None,
    confidence: float,
    *of_each: Floats,
    usual_reach: float = 10.0,
) -> Estimates:
    """`shapes` is as from `effect_shapes`, or None for Gaussian noise.

    `of_each` are further arguments of `summarise`, with an entry for each test. The search
    begins with the `usual_reach`, in standard errors, that most intervals need.
    """
    observed = effect / std_error

    def summarise_some(tests: Ints, edges: Floats, tied: Bools) -> Summary:
        further = (each[tests] for each in of_each)
        return summarise(edges, -observed[tests], tied, confidence, *further)

    (log_p, offsets, _), edges, tied = _search_enough(
        regions, summarise_some, observed, usual_reach
    )
    low, high = effect + offsets.T * std_error
    if shapes is not None:
        scores = normal_scores(observed, shapes)
        mapped = normal_scores(edges + observed[:, None, None], shapes) - scores[:, None, None]
        # Tails may only raise a p-value. They bound the likelihood ratio of two means, which
        # would make many intervals endless, so an interval is only stretched to agree with it.
        log_p = np.maximum(log_p, summarise(mapped, -scores, tied, confidence).log_p)
        holds_zero = log_p >= np.log1p(-confidence)
        low, high = np.where(holds_zero, [np.minimum(low, 0), np.maximum(high, 0)], [low, high])
    return Estimates(effect, std_error, log_p, low, high, naive_log_p(observed))


def naive_log_p(observed: Floats) -> Floats:
    return np.log(2) + log_ndtr(-np.abs(observed))


def _search_enough(
    regions: RegionsWithin,
    summarise: Callable[[Ints, Floats, Bools], Summary],
    observed: Floats,
    usual_reach: float,
) -> tuple[Summary, Floats, Bools]:
    """`observed` is each effect in standard errors. Also returns the regions and their ties."""
    size = np.abs(observed)
    # The far side reaches past the effect's mirror image: see `LOG_NEGLIGIBLE`.
    near, far = np.full_like(size, usual_reach), size + np.sqrt(size**2 + 64)
    reach = np.where(observed[:, None] > 0, np.stack([far, near], 1), np.stack([near, far], 1))
    signs = np.array([-1.0, 1.0])
    edges = regions(np.arange(len(size)), reach * signs)
    tied = _settle_ties(edges)
    summary = summarise(np.arange(len(size)), edges, tied)
    while True:
        needed = np.minimum(np.abs(summary.needed), (2 * size + _FARTHEST)[:, None])
        tests, ends = np.nonzero(needed > reach)
        if not len(tests):
            return summary, edges, tied
        # What lies further out often settles the matter, so the search widens by steps.
        wider = np.minimum(needed[tests, ends] + 1, 16 * reach[tests, ends])
        spans = np.sort(np.stack([reach[tests, ends], wider], 1) * signs[ends, None], axis=1)
        reach[tests, ends] = wider
        found = regions(tests, spans)
        added = np.zeros((len(size), 2, *found.shape[1:]))
        added[tests, ends] = found
        edges = np.concatenate([edges, added.reshape(len(size), -1, 2)], axis=1)
        renewed = summarise(tests, edges[tests], tied[tests])
        for whole, part in zip(summary, renewed, strict=True):
            whole[tests] = part


def _settle_ties(edges: Floats) -> Bools:
    """(T, 2): whether the observation is on a lower and on an upper edge, moved there exactly."""
    low, high = edges[..., 0], edges[..., 1]
    # Single precision and large offsets blur a tie by far more than double rounding error.
    tolerance = np.clip(1e-4 * (high - low), 1e-11, 1e-6)
    edges[np.abs(edges) <= tolerance[..., None]] = 0.0
    continues = [(low < 0) & (high >= 0), (low <= 0) & (high > 0)]
    return ~np.stack([side.any(axis=1) for side in continues], axis=1)
