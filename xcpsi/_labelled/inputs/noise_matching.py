"""A noise model matched to the series and the points of a labelled array."""

import math
from dataclasses import replace

import numpy as np

from xcpsi._core.covariance import Covariance
from xcpsi._core.levels import Levels
from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._noise.axes import Axis, match, match_points
from xcpsi._noise.noise import Noise
from xcpsi._noise.storage import GIVEN, Model


def covariance_for(noise: Noise, layout: Layout) -> Covariance:
    """The model of each of the array's problems."""
    if not isinstance(noise, Noise):
        raise TypeError(
            f"noise={noise!r:.60} is not an xcpsi.Noise. Use xcpsi.Noise(std=...), or leave it out "
            "to have it estimated."
        )
    model = noise._model
    is_given_ar1 = model.covariance.rho is not None and model.source == GIVEN
    covariance = _given_ar1(model, layout) if is_given_ar1 else _by_series(model, layout)
    if model.units is None:
        return covariance
    factors = layout.noise_factors(model.units)
    if (factors == factors[:1]).all():
        return covariance.scaled(factors[:1])
    return covariance.repeated(len(factors)).scaled(factors)


def _by_series(stored: Model, layout: Layout) -> Covariance:
    model, axes = stored.covariance, stored.axes
    if model.sigma is not None and len(model.sigma) != layout.shape[2]:
        raise ValueError(
            f"The sigma of `noise` is {len(model.sigma)} x {len(model.sigma)}, but the data has "
            f"{layout.shape[2]} points along {layout.dim!r}. Give it for the whole array."
        )
    index = _series_index(axes, layout)
    coupled = [axis.name for axis in axes if axis.coupled]
    if (
        model.couples_components
        and None not in coupled
        and set(layout.component_dims) - set(coupled)
    ):
        raise ValueError(
            f"`noise` knows the correlation along {tuple(coupled)} only, but the components lie "
            f"along {layout.component_dims}. Estimate it with the same component_dim."
        )
    return replace(
        model,
        variance=np.ascontiguousarray(np.moveaxis(model.variance[0][..., index], -2, 0)),
        loadings=np.ascontiguousarray(np.moveaxis(model.loadings[0][..., index], -2, 0)),
        rho=None if model.rho is None else model.rho[0][index],
        tails=None if model.tails is None else model.tails[0][index],
    )


def _series_index(axes: tuple[Axis, ...], layout: Layout) -> Ints:
    return match(axes, layout.data, layout.dim, layout.problem_dims, layout.component_dims)


def _given_ar1(model: Model, layout: Layout) -> Covariance:
    """Only the data tells whether one of the dimensions of `std` is the analysed one."""
    assert model.covariance.rho is not None
    variance, index = _profiles(model.covariance.variance, model.axes, layout)
    rho, rho_index = _profiles(model.covariance.rho, model.rho_axes or model.axes, layout)
    if (rho != rho[:, :1]).any():
        raise ValueError(
            f"The rho of `noise` varies along the analysed dimension {layout.dim!r}, which only "
            "std may. Give rho as a number, or as a DataArray along the components."
        )
    index, rho_index = np.broadcast_arrays(index, rho_index)
    if (unknown := np.isnan(variance)).any():
        _require_missing(unknown, index, layout)
        # No observed point depends on the stand-in, but NaN would spread through sums.
        stand_in = np.nan_to_num(np.fmax.reduce(variance, axis=1, keepdims=True), nan=1.0)
        variance = np.where(unknown, stand_in, variance)
    is_even = (variance == variance[:, :1]).all(axis=1)
    mean, levels = np.where(is_even, variance[:, 0], variance.mean(axis=1)), None
    if not is_even.all():
        levels = Levels.from_table(index.copy(), np.sqrt(variance / mean[:, None]))
    loadings = np.zeros((len(index), 1, 0, index.shape[1]))
    return Covariance(mean[index][:, None], loadings, rho=rho[rho_index, 0], levels=levels)


def _profiles(values: Floats, axes: tuple[Axis, ...], layout: Layout) -> tuple[Floats, Ints]:
    """The values that the data needs (profiles, N or 1), and each series' profile (P or 1, D)."""
    others = tuple(axis for axis in axes if axis.name != layout.dim)
    table = values.reshape([axis.size for axis in axes])
    for place, axis in enumerate(axes):
        if axis.name == layout.dim:
            table = np.moveaxis(table, place, -1)[..., match_points(axis, layout.data, layout.dim)]
    index = _series_index(others, layout)
    used, profile = np.unique(index, return_inverse=True)
    table = table.reshape(math.prod(axis.size for axis in others), -1)
    return table[used], profile.reshape(index.shape)


def _require_missing(unknown: Bools, profile: Ints, layout: Layout) -> None:
    """Lazy data is read for this, but only at the points in question."""
    unknown = np.broadcast_to(unknown, (len(unknown), layout.shape[2]))
    points = np.flatnonzero(unknown.any(axis=0))
    clashes = ~np.isnan(layout.values()[:, :, points]) & unknown[:, points][profile]
    if len(series := np.flatnonzero(np.asarray(clashes.any(axis=2)))):
        point = points[np.asarray(clashes[divmod(series[0], layout.shape[1])]).argmax()]
        raise ValueError(
            f"The std of `noise` is NaN where the data has a value, first for "
            f"{layout.series_names()(series[0])} at index {point} along {layout.dim!r}. Give a "
            "std there, or leave those points out with `da.where(std.notnull())`."
        )
