"""The steps of the automatic estimate, for a block of problems."""

from typing import NamedTuple

import numpy as np

from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._noise.automatic import terms
from xcpsi._noise.automatic.factors import common_factors
from xcpsi._noise.automatic.moments import tail_moments
from xcpsi._noise.automatic.sample import Sample
from xcpsi._noise.automatic.steps import steps_and_shapes
from xcpsi._noise.inspection.inspect import Traits
from xcpsi._noise.inspection.packed import Packed
from xcpsi._noise.inspection.spread import spreads

_FEWEST_STEPS = 3  # of a series whose noise is estimated
_TYPICAL_SCALE = 3  # at which the doubt of the variance is taken; longer tests have points to spare
# Of a sample's sum of squares, in units of the variance. More would lose precision.
_LARGEST_SIGNAL = 1e10
_LARGEST_UNIT = 1e140
_NOISELESS = 1e-3  # of the variance of rounding


class Fit(NamedTuple):
    """Of R series: P problems of D components. One that never varies has NaN weights."""

    weights: Floats  # (R, terms): of `terms.basis`
    factors: list[Floats]  # (F, D) for each problem: their products are the correlations
    tails: Floats  # (R, 3): see `Covariance.tails`
    uncertainty: Floats  # (R): the relative error of a standard error, from sampling alone
    noiseless: Bools  # (R)


def fit_noise(
    values: Floats, levels: Floats, traits: Traits, borders: Ints, n_components: int, window: int
) -> Fit:
    """`values` (R, n) holds pieces that begin at `borders`. `levels` is (R, n) or (R, 1)."""
    sample, units, floors = _standardised(values, levels, traits, borders, window)
    live = ~np.isnan(units)

    cuts, shapes = steps_and_shapes(sample, n_components)
    _, starts, stops = sample.segments(cuts)
    segments = np.repeat(np.arange(len(starts)), stops - starts).reshape(values.shape)
    residuals = sample.residuals(cuts)
    moments = tail_moments(residuals, segments, n_components)
    # The points that were skipped for the fit, if the analysis keeps them, add white noise.
    variance = np.maximum(floors, shapes.variances[:, 0])[:, None]
    total = variance + traits.kept[:, :1]
    moments = moments * (variance / total) ** [1.5, 2] + traits.kept[:, 1:] / total ** [1.5, 2]
    factors = [np.zeros((0, n_components))] * (len(values) // n_components)
    if n_components > 1:
        problems = np.arange(len(values)).reshape(-1, n_components)
        shared = np.sqrt(variance / total)[:, 0]
        factors = [_factors(residuals[own], live[own], window) * shared[own] for own in problems]

    weights = np.zeros((len(values), len(terms.basis(window))))
    coloured = live & ~shapes.is_white
    weights[coloured] = terms.mixtures(shapes.variances[coloured], window)
    weights[:, 0] += total[:, 0] - np.where(coloured, shapes.variances[:, 0], 0)
    counts = np.count_nonzero(~np.isnan(sample.values), axis=1)
    # A variance whose logarithm has the error e acts as Student's t does: as a kurtosis of 3 e.
    doubt = 3 * shapes.errors[:, min(_TYPICAL_SCALE, window.bit_length() - 1)]
    return Fit(
        weights * np.square(units)[:, None],
        factors,
        np.column_stack([moments, doubt]),
        np.where(live, np.sqrt(0.5 / np.maximum(counts - len(borders), 1)), np.nan),
        live & (shapes.variances[:, 0] < _NOISELESS * floors),
    )


def _standardised(
    values: Floats, levels: Floats, traits: Traits, borders: Ints, window: int
) -> tuple[Sample, Floats, Floats]:
    """The sample, each series' unit (NaN if it has none), and the least variance in that."""
    n_series, n_points = values.shape
    lengths = np.diff(borders, append=n_points)
    series = Packed.of(values, np.repeat(np.arange(len(borders)), lengths))
    live = np.isfinite(traits.resolution) & (
        np.count_nonzero(~np.isnan(series.steps), axis=1) >= _FEWEST_STEPS
    )
    steps, resolution = series.steps, np.where(live, traits.resolution, 1.0)
    if levels.shape[1] > 1:
        steps = steps / np.take_along_axis(levels, series.points, 1)
    steps = np.where(traits.is_staircase[:, None], 0.0, steps)
    units = np.where(live, spreads(steps, np.arange(n_series) * n_points, resolution)[0], np.nan)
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
    centred[traits.is_staircase] *= 0  # Nothing of it is noise.
    return Sample(centred, levels, borders, n_scales), units, floors


def _factors(residuals: Floats, live: Bools, window: int) -> Floats:
    """(F, D), of one problem."""
    found = common_factors(residuals[live], window)
    factors = np.zeros((len(found), len(live)))
    factors[:, live] = found
    return factors
