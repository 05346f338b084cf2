"""The steps of the automatic estimate, for a block of problems."""

from typing import NamedTuple

import numpy as np

from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._noise.automatic import terms
from xcpsi._noise.automatic.factors import common_factors
from xcpsi._noise.automatic.moments import tail_moments
from xcpsi._noise.automatic.patterns import SWAMPING, Patterns, find_patterns
from xcpsi._noise.automatic.sample import Sample
from xcpsi._noise.automatic.shapes import Shapes, fit_shapes
from xcpsi._noise.automatic.steps import shared_cuts, steps_and_shapes
from xcpsi._noise.inspection.packed import Packed
from xcpsi._noise.inspection.spread import spreads

_FEWEST_STEPS = 3  # of a series whose noise is estimated
# The doubt of the variance is taken at this scale. A test that is longer has many points to spare.
_TYPICAL_SCALE = 3
_LARGEST_SIGNAL = (
    1e10  # times the variance, in a sample's sum of squares; more would lose precision
)
_LARGEST_UNIT = 1e140
_NOISELESS = 1e-3  # of the variance of rounding


class Fit(NamedTuple):
    """Of R series: P problems of D components. One that never varies has NaN weights."""

    weights: Floats  # (R, terms): of `terms.basis`
    factors: list[Floats]  # (F, D) for each problem: their products are the correlations
    tails: Floats  # (R, 3): see `Covariance.tails`
    uncertainty: Floats  # (R): the relative error of a standard error, from sampling alone
    noiseless: Bools  # (R)
    patterns: Patterns


def fit_noise(
    values: Floats, levels: Floats, outlying: Floats, borders: Ints, n_components: int, window: int
) -> Fit:
    """`values` (R, n) holds pieces that begin at `borders`. `levels` is (R, n) or (R, 1).

    `outlying` is the share of each series that was skipped as outliers.
    """
    sample, units, floors = _standardised(values, levels, borders, window)
    live = ~np.isnan(units)

    cuts, shapes = steps_and_shapes(sample, n_components)
    _, starts, stops = sample.segments(cuts)
    segments = np.repeat(np.arange(len(starts)), stops - starts).reshape(values.shape)
    residuals = sample.residuals(cuts)
    moments = tail_moments(residuals, segments, outlying, n_components)
    factors = [np.zeros((0, n_components))] * (len(values) // n_components)
    if n_components > 1:
        factors, shared = _cohorts(
            sample, residuals, shapes, live.reshape(-1, n_components), window
        )
        if len(shared):
            cuts = np.union1d(cuts, shared)
            shapes = fit_shapes(sample.energies(cuts), sample.density, n_components)

    weights = np.zeros((len(values), len(terms.basis(window))))
    coloured = live & ~shapes.is_white
    weights[coloured] = terms.mixtures(shapes.variances[coloured], window)
    weights[:, 0] += np.where(
        coloured,
        np.maximum(floors - shapes.variances[:, 0], 0),
        np.maximum(floors, shapes.variances[:, 0]),
    )
    # A variance whose logarithm has the error e acts as Student's t does: as a kurtosis of 3 e.
    doubt = 3 * shapes.errors[:, min(_TYPICAL_SCALE, window.bit_length() - 1)]
    counts = np.count_nonzero(~np.isnan(sample.values), axis=1)
    return Fit(
        weights * np.square(units)[:, None],
        factors,
        np.column_stack([moments, doubt]),
        np.where(live, np.sqrt(0.5 / np.maximum(counts - len(borders), 1)), np.nan),
        live & (shapes.variances[:, 0] < _NOISELESS * floors),
        _patterns(
            values,
            borders,
            live & (shapes.variances.max(axis=1) > SWAMPING * shapes.variances[:, 0]),
        ),
    )


def _standardised(
    values: Floats, levels: Floats, borders: Ints, window: int
) -> tuple[Sample, Floats, Floats]:
    """The sample, each series' unit (NaN if it has none), and the least variance in that."""
    n_series, n_points = values.shape
    lengths = np.diff(borders, append=n_points)
    series = Packed.of(values, np.repeat(np.arange(len(borders)), lengths))
    live = np.isfinite(series.resolution) & (
        np.count_nonzero(~np.isnan(series.steps), axis=1) >= _FEWEST_STEPS
    )
    steps, resolution = series.steps, np.where(live, series.resolution, 1.0)
    if levels.shape[1] > 1:
        steps = steps / np.take_along_axis(levels, series.points, 1)
    units = np.where(live, spreads(steps, np.arange(n_series) * n_points, resolution), np.nan)
    if len(odd := units[(units < 1 / _LARGEST_UNIT) | (units > _LARGEST_UNIT)]):
        raise ValueError(
            f"The data moves in steps of about {odd[0]:.1g}, whose squares double precision cannot "
            "hold. Rescale it."
        )
    observed = ~np.isnan(values)
    totals, counts = (
        np.add.reduceat(each, borders, axis=1, dtype=float)
        for each in (np.where(observed, values, 0), observed)
    )
    n_scales = max(int(lengths.max() - 1).bit_length(), window.bit_length() + 1)
    centred = values - np.repeat(totals / np.maximum(counts, 1), lengths, axis=1)
    rounding = np.nan_to_num(np.square(resolution / units) / 12)
    centred /= units[:, None]
    floors = np.maximum(rounding, np.nansum(np.square(centred), axis=1) / _LARGEST_SIGNAL)
    return Sample(centred, levels, borders, n_scales), units, floors


def _cohorts(
    sample: Sample, residuals: Floats, shapes: Shapes, live: Bools, window: int
) -> tuple[list[Floats], Ints]:
    """Each problem's common factors, and the cuts at its sites."""
    factors, shared = [], [np.empty(0, np.int64)]
    for problem, is_live in enumerate(live):
        rows = problem * live.shape[1] + np.flatnonzero(is_live)
        found = common_factors(residuals[rows], window)
        factors.append(np.zeros((len(found), live.shape[1])))
        factors[-1][:, is_live] = found
        if len(rows) > 1:
            shared.append(shared_cuts(sample, rows, shapes.observed, found))
    return factors, np.concatenate(shared)


def _patterns(values: Floats, borders: Ints, swamped: Bools) -> Patterns:
    """In the longest piece of the series whose noise grows that much with the scale."""
    lengths = np.diff(borders, append=values.shape[1])
    start = borders[lengths.argmax()]
    out = np.full((2, len(values)), np.nan)
    out[:, swamped] = find_patterns(values[swamped, start : start + lengths.max()])
    return Patterns(*out)
