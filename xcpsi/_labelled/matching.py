"""A noise model matched to the series of a labelled array."""

from dataclasses import replace

import numpy as np

from xcpsi._core.covariance import Covariance
from xcpsi._labelled.layout import Layout
from xcpsi._noise.axes import match
from xcpsi._noise.noise import Noise


def covariance_for(noise: Noise, layout: Layout) -> Covariance:
    """The model of each of the array's problems."""
    if not isinstance(noise, Noise):
        raise TypeError(
            f"noise={noise!r:.60} is not an xcpsi.Noise. Use xcpsi.Noise(std=...), or leave it out "
            "to have it estimated."
        )
    model, axes = noise._model.covariance, noise._model.axes
    if model.sigma is not None and len(model.sigma) != layout.shape[2]:
        raise ValueError(
            f"The sigma of `noise` is {len(model.sigma)} x {len(model.sigma)}, but the data has "
            f"{layout.shape[2]} points along {layout.dim!r}. Give it for the whole array."
        )
    index = match(axes, layout.data, layout.problem_dims, layout.component_dims)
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
    levels = model.levels and replace(model.levels, profile=model.levels.profile[0][index])
    return replace(
        model,
        levels=levels,
        tails=None if model.tails is None else model.tails[0][index],
        variance=np.ascontiguousarray(np.moveaxis(model.variance[0][..., index], -2, 0)),
        loadings=np.ascontiguousarray(np.moveaxis(model.loadings[0][..., index], -2, 0)),
        rho=None if model.rho is None else model.rho[0][index],
    )
