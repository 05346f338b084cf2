"""From lines to p-values: search each as far out as its p-value and its interval can feel."""

from collections.abc import Callable

import numpy as np

from xcpsi._core.truncated_normal import Summary, summarise
from xcpsi._core.types import Bools, Floats, Ints

# No line is searched further than this many standard errors beyond the observation or zero.
_FARTHEST = 1e6


# Takes the indices of some tests and a span (low, high) of offsets from the observation for each.
# Returns (tests, pieces, 2): their regions within the spans, padded with empty pieces.
RegionsWithin = Callable[[Ints, Floats], Floats]


def summarise_lines(regions: RegionsWithin, observed: Floats, confidence: float) -> Summary:
    """`observed` is each effect in standard errors."""
    size = np.abs(observed)
    near, far = np.full_like(size, 10.0), size + np.sqrt(size**2 + 64)
    reach = np.where(observed[:, None] > 0, np.stack([far, near], 1), np.stack([near, far], 1))
    signs = np.array([-1.0, 1.0])
    edges = regions(np.arange(len(size)), reach * signs)
    tied = _settle_ties(edges)
    summary = summarise(edges, -observed, tied, confidence)
    while True:
        needed = np.minimum(np.abs(summary.needed), (2 * size + _FARTHEST)[:, None])
        tests, ends = np.nonzero(needed > reach)
        if not len(tests):
            return summary
        # What lies further out often settles the matter, so the search widens by steps.
        wider = np.minimum(needed[tests, ends] + 1, 16 * reach[tests, ends])
        spans = np.sort(np.stack([reach[tests, ends], wider], 1) * signs[ends, None], axis=1)
        reach[tests, ends] = wider
        found = regions(tests, spans)
        added = np.zeros((len(size), 2, *found.shape[1:]))
        added[tests, ends] = found
        edges = np.concatenate([edges, added.reshape(len(size), -1, 2)], axis=1)
        renewed = summarise(edges[tests], -observed[tests], tied[tests], confidence)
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
