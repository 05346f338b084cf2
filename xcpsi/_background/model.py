"""A fitted background: what is kept of it, and its values at any series and points."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from xcpsi._background.terms import covariates, cycles, references
from xcpsi._core.arrays import opens_run, subset
from xcpsi._core.types import Bools, Floats, Ints


class Terms(NamedTuple):
    """Of S series. Zeros stand for whatever a series lacks."""

    frequencies: Floats  # (S, C)
    harmonics: Floats  # (S, C, 2 H)
    slopes: Floats  # (S, G)
    knots: Floats  # (S, V, N_KNOTS)
    responses: Floats  # (S, V, N_KNOTS - 1)
    references: Ints  # (S, K): other series
    signs: Floats  # (S, K), with 0 for no reference
    shares: Floats  # (S, K)
    scales: Floats  # (S): what a series is divided by, as a reference
    offsets: Floats  # (S): what centres the whole
    inflations: Floats  # (S): see `Doubt`
    tilts: Floats  # (S, G)
    is_in_doubt: Bools  # (S, G): see `Lines`
    swells: Bools  # (S): see `Fit`

    @classmethod
    def none(cls, n_series: int, n_groups: int, n_covariates: int) -> "Terms":
        def zeros(*shape: int, dtype: type = float) -> Any:
            return np.zeros((n_series, *shape), dtype)

        return cls(
            frequencies=zeros(0),
            harmonics=zeros(0, 0),
            slopes=zeros(n_groups),
            knots=zeros(n_covariates, covariates.N_KNOTS),
            responses=zeros(n_covariates, covariates.N_KNOTS - 1),
            references=zeros(0, dtype=int),
            signs=zeros(0),
            shares=zeros(0),
            scales=zeros(),
            offsets=zeros(),
            inflations=zeros(),
            tilts=zeros(n_groups),
            is_in_doubt=zeros(n_groups, dtype=bool),
            swells=zeros(dtype=bool),
        )

    @classmethod
    def joined(cls, parts: Iterable["Terms"]) -> "Terms":
        def stacked(*fields: Floats) -> Floats:
            shape = np.max([each.shape for each in fields], axis=0)
            gaps = ([(0, 0), *((0, n) for n in (shape - each.shape)[1:])] for each in fields)
            return np.concatenate(list(map(np.pad, fields, gaps)))

        return cls._make(map(stacked, *parts))

    def with_rows(self, rows: Ints | Bools, others: "Terms") -> "Terms":
        index = np.arange(len(self.slopes))
        index[rows] = len(index) + np.arange(len(others.slopes))
        return subset(Terms.joined([self, others]), index)

    def is_taken(self) -> Bools:
        """(S): whether a series has any."""
        weights = (self.harmonics, self.slopes, self.responses, self.shares)
        return np.any([each.any(axis=tuple(range(1, each.ndim))) for each in weights], axis=0)


class Steps(NamedTuple):
    """What is taken from the references: a level from each place on, and NaN for an outlier."""

    places: Ints  # ascending: series * n + rank
    levels: Floats

    @classmethod
    def of(cls, series: Ints, levels: Floats, is_needed: Bools) -> "Steps":
        """From the `levels` (R, n) of these series. Where none is needed, the last one lasts."""
        rows, ranks = np.nonzero(is_needed | (np.arange(levels.shape[1]) == 0))
        own = levels[rows, ranks]
        is_new = opens_run(rows) | (np.diff(np.nan_to_num(own, nan=1e300), prepend=0) != 0)
        return cls((series[rows] * levels.shape[1] + ranks)[is_new], own[is_new])


NO_STEPS = Steps(np.empty(0, np.int64), np.empty(0))


class Times(NamedTuple):
    """(n) each."""

    times: Floats
    centred: Floats
    groups: Ints
    ranks: Ints


def curves(terms: Terms, points: Times, of_covariates: list[Floats], cleaned: Floats) -> Floats:
    """(S, n). The `references` are rows of `cleaned`. Each covariate is (S, n)."""
    out = terms.slopes[:, points.groups] * points.centred - terms.offsets[:, None]

    def add(weights: Floats, columns: Floats) -> None:
        # One by one, as a matrix product would round in a way that depends on the chunks.
        for weight, column in zip(weights.T, columns, strict=False):
            out[:] += weight[:, None] * column

    for slot in range(terms.frequencies.shape[1]):
        if len(used := np.flatnonzero(terms.harmonics[:, slot].any(axis=0))):
            waves = cycles.columns(points.times, terms.frequencies[:, slot], used[-1] // 2 + 1)
            add(terms.harmonics[:, slot], waves)
    for slot, covariate in enumerate(of_covariates):
        add(terms.responses[:, slot], covariates.columns(covariate, terms.knots[:, slot]))
    if terms.signs.any():
        add(terms.shares, references.columns(cleaned, terms.references, terms.signs))
    return out
