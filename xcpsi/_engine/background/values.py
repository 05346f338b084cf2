"""The values of a fitted background, as an array like the data's."""

from functools import partial
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpsi._background.model import Steps, Terms, Times, curves
from xcpsi._core.arrays import subset
from xcpsi._core.types import Floats, Ints
from xcpsi._lazy import is_lazy

_SLAB = 1 << 15  # values whose columns are held at a time


class Background(NamedTuple):
    """Of the flattened series of an array, and its points. It is zero where a rank is negative."""

    terms: Terms
    points: Times
    steps: Steps
    origins: Ints  # (S): each series' first place among the `steps`


def values_of(background: Background, values: Any, covariates: list[Any]) -> Any:
    """(P, D, N), lazy if the `values` are. Those are read only for the references.

    It is NaN where a covariate is, or all of a series' references are.
    """
    n_problems, n_components, n_points = values.shape
    series = np.arange(n_problems * n_components).reshape(n_problems, n_components, 1)
    points, terms = np.arange(n_points)[None, None], background.terms
    if not is_lazy(values):
        return _of_block(background, series, points, *covariates, values, series)
    import dask.array

    by_problem, by_component, by_point = values.chunks
    shared = dask.delayed(background, traverse=False, pure=True)
    points = dask.array.from_array(points, (1, 1, by_point))
    covariates = [
        dask.array.asarray(each).rechunk(values.chunks if each.size > n_points else points.chunks)
        for each in covariates
    ]
    numbered = partial(dask.array.from_array, chunks=(by_problem, -1, 1))
    mapped = partial(dask.array.map_blocks, _of_block, shared, meta=np.empty((0, 0, 0)))
    if not terms.signs.any():
        own = dask.array.from_array(series, (by_problem, by_component, 1))
        return mapped(own, points, *covariates, None, None, chunks=values.chunks)
    blocks = []
    for start, stop in pairwise(np.cumsum([0, *by_component])):
        own = subset(terms, series[:, start:stop].ravel())
        needed = np.union1d(own.references[own.signs != 0] % n_components, start)
        arguments = [each[:, start:stop] if each.shape[1] > 1 else each for each in covariates]
        arguments += [values[:, needed].rechunk({1: -1}), numbered(series[:, needed])]
        chunks = (by_problem, (int(stop - start),), by_point)
        blocks.append(mapped(numbered(series[:, start:stop]), points, *arguments, chunks=chunks))
    return dask.array.concatenate(blocks, axis=1)


def _of_block(background: Background, series: Ints, points: Ints, *arrays: Any) -> Floats:
    """`arrays` has the covariates, then the values of the references and their ascending series."""
    *covariates, references, of_references = arrays
    out = np.zeros((series.size, points.size))
    taken = np.flatnonzero(subset(background.terms, series.ravel()).is_taken() | bool(covariates))
    height = max(_SLAB // max(points.size, 1), 1)
    for top, left in product(range(0, len(taken), height), range(0, points.size, _SLAB)):
        rows, some = taken[top : top + height], slice(left, left + _SLAB)
        terms, cleaned = subset(background.terms, series.flat[rows]), np.empty((0, 0))
        at = subset(background.points, points[0, 0, some])
        if terms.signs.any():
            needed = np.unique(terms.references[terms.signs != 0])
            raw = _rows_of(references, np.searchsorted(of_references.ravel(), needed), some)
            terms = terms._replace(references=np.searchsorted(needed[:-1], terms.references))
            cleaned = _cleaned(background, needed, at.ranks, raw)
        own = [_rows_of(each, rows % each[:, :, :1].size, some) for each in covariates]
        own = [np.where(np.isfinite(each), each, np.nan) for each in own]
        is_analysed = (at.ranks >= 0) & (background.origins[series.flat[rows], None] >= 0)
        out[rows, some] = np.where(is_analysed, curves(terms, at, own, cleaned), 0.0)
    return out.reshape(*series.shape[:2], points.size)


def _rows_of(block: NDArray[Any], rows: Ints, points: slice) -> Floats:
    return np.ma.filled(block[(*np.divmod(rows, block.shape[1]), points)].astype(float), np.nan)


def _cleaned(background: Background, series: Ints, ranks: Ints, values: Floats) -> Floats:
    places, levels = background.steps
    runs = np.searchsorted(places, background.origins[series, None] + ranks, "right") - 1
    return (values - levels[runs]) / background.terms.scales[series, None]
