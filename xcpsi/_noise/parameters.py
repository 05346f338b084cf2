"""From what users pass to `Noise` to a checked covariance and its axes."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._core.covariance import Covariance
from xcpsi._core.limits import require_room
from xcpsi._core.types import Floats
from xcpsi._noise.axes import Axis, axis_of, label_texts
from xcpsi._noise.pint_units import refuse_quantity, split_covariance, split_std
from xcpsi._noise.storage import GIVEN, Model

_UNNAMED = "<components>"
_LEAST_STD = 1e-150  # Its square, and that of its inverse, are still doubles.


def from_ar1(std: Any, rho: Any) -> Model:
    std, units = split_std(std)
    # A std for each point may be NaN where the data is missing, which is checked against the data.
    may_have_gaps = isinstance(std, xr.DataArray) and std.ndim > 0
    axes: tuple[Axis, ...] = ()
    rho_axes = None
    if not (np.isscalar(std) and np.isscalar(rho)):
        std, rho = _aligned(_labelled("std", std), _labelled("rho", rho))
        if may_have_gaps and set(rho.dims) - set(std.dims):
            rho_axes = _axes(rho)
        else:
            std, rho = xr.broadcast(std, rho)
        axes = _axes(std)
    std, rho = _numbers("std", std).ravel(), _numbers("rho", rho).ravel()
    is_fine = (std > _LEAST_STD) & (std < 1 / _LEAST_STD) | (np.isnan(std) & may_have_gaps)
    if len(bad := std[~is_fine]):
        gaps = " For points without weight, give NaN here and in the data." * may_have_gaps
        raise ValueError(
            f"std must be positive and finite, but holds {bad[0]}. Give the noise's standard "
            f"deviation.{gaps}"
        )
    if len(bad := rho[~(np.abs(rho) < 1)]):
        raise ValueError(
            f"rho must lie strictly between -1 and 1, but holds {bad[0]}. Give the correlation of "
            "neighbouring points."
        )
    loadings = np.zeros((1, 1, 0, len(std)))
    covariance = Covariance(np.square(std)[None, None], loadings, rho=rho[None])
    return Model(covariance, axes, GIVEN, None, rho_axes=rho_axes, units=units)


def from_matrices(xi: Any, sigma: Any) -> Model:
    xi, units = split_covariance(xi)
    xi, axis = _labelled_matrix(xi)
    own, root = _checked_matrix("xi", xi, "estimate_noise, whose model needs no D x D matrix")
    variance, loadings = np.diagonal(own), np.zeros((0, len(own)))
    if np.count_nonzero(own) > len(own):
        variance, loadings = np.zeros(len(own)), root.T
    along, _ = _checked_matrix(
        "sigma", sigma, "Noise(std, rho) or estimate_noise, which need no N x N matrix"
    )
    covariance = Covariance(variance[None, None], loadings[None, None], sigma=along)
    return Model(covariance, (axis,), GIVEN, None, units=units)


def _axes(array: xr.DataArray) -> tuple[Axis, ...]:
    axes = (axis_of(array, str(dim)) for dim in array.dims)
    return tuple(axis._replace(name=None) if axis.name == _UNNAMED else axis for axis in axes)


def _numbers(name: str, value: Any) -> Floats:
    refuse_quantity(name, value)
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise TypeError(
            f"{name} must hold real numbers, but is {value!r:.80}. Convert it to float."
        )
    return array.astype(float)


def _labelled(name: str, value: Any) -> xr.DataArray:
    if isinstance(value, xr.DataArray):
        return value
    if isinstance(value, Mapping | pd.Series):
        series = pd.Series(value)
        labels = series.index.to_flat_index().rename(None)
        return xr.DataArray(_numbers(name, series), dims=_UNNAMED, coords={_UNNAMED: labels})
    array = _numbers(name, value)
    if array.ndim > 1:
        raise ValueError(
            f"{name} has the shape {array.shape}. Give a number, one value for each component, or "
            "a DataArray with named dimensions. For a covariance matrix use Noise.from_covariance."
        )
    return xr.DataArray(array, dims=[_UNNAMED] * array.ndim)


def _aligned(std: xr.DataArray, rho: xr.DataArray) -> tuple[xr.DataArray, ...]:
    """With the same labels in the same order along the dimensions that they share."""
    named = [dim for dim in (*std.dims, *rho.dims) if dim != _UNNAMED]
    pair: Iterable[xr.DataArray] = std, rho
    if len(named) == 1:
        pair = tuple(a.rename({_UNNAMED: named[0]}) if _UNNAMED in a.dims else a for a in pair)
    for spelled in (tuple, _labelled_by_text):
        with contextlib.suppress(ValueError):
            aligned = xr.align(*spelled(pair), join="inner", copy=False)
            if (aligned[0].size, aligned[1].size) == (std.size, rho.size):
                return aligned
    if rho.dims == (_UNNAMED,) and _UNNAMED not in std.dims:  # `std` may run along the points.
        return std, rho
    raise ValueError(
        f"std ({std.size} values) and rho ({rho.size} values) do not describe the same "
        "components. Give both the same length and labels, or one of them as a number."
    )


def _labelled_by_text(arrays: Iterable[xr.DataArray]) -> list[xr.DataArray]:
    return [
        array.assign_coords({dim: list(label_texts(index)) for dim, index in array.indexes.items()})
        for array in arrays
    ]


def _labelled_matrix(xi: Any) -> tuple[Any, Axis]:
    """The matrix with its columns in the order of its rows, and their labels."""
    name = None
    if isinstance(xi, xr.DataArray) and xi.ndim == 2:
        labelled = [dim for dim in xi.dims if dim in xi.indexes]
        if len(labelled) == 1:
            labels = xi.indexes[labelled[0]]
            return xi, Axis(name, len(labels), labels)
        xi = xi.to_pandas()
    if not isinstance(xi, pd.DataFrame) or isinstance(xi.index, pd.RangeIndex):
        return xi, Axis(name, len(np.atleast_1d(xi)), None)
    if sorted(label_texts(xi.index)) != sorted(label_texts(xi.columns)):
        raise ValueError("The rows and the columns of xi have different labels. Label both alike.")
    return xi[xi.index], Axis(name, len(xi), xi.index.to_flat_index())


def _checked_matrix(name: str, value: Any, alternative: str) -> tuple[Floats, Floats]:
    """The matrix and its Cholesky factor."""
    refuse_quantity(name, value)
    shape = np.shape(value)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"{name} must be a square matrix, but has the shape {shape}.")
    # Checking the matrix and recording it in a result take several copies.
    require_room(
        6 * shape[0] ** 2, f"A dense {name} of {shape[0]} x {shape[0]}", f"Use {alternative}."
    )
    matrix = _numbers(name, value)
    advice = f"{name} must be a symmetric positive definite covariance matrix"
    if not np.isfinite(matrix).all():
        raise ValueError(
            f"{advice}, but holds NaN or infinite values. Estimate it from complete data."
        )
    scale = np.sqrt(np.abs(np.diagonal(matrix)))
    if len(uneven := np.argwhere(np.abs(matrix - matrix.T) > 1e-6 * np.outer(scale, scale))):
        i, j = uneven[0]
        raise ValueError(
            f"{advice}, but [{i}, {j}] is {matrix[i, j]:g} and [{j}, {i}] is {matrix[j, i]:g}. "
            "Average it with its transpose if that is rounding."
        )
    matrix = (matrix + matrix.T) / 2
    try:
        root = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        root = np.zeros_like(matrix)
    if not (np.diagonal(root) > 1e-7 * scale).all():
        raise ValueError(
            f"{advice}, but its least eigenvalue is {np.linalg.eigvalsh(matrix)[0]:.3g}. Shrink it "
            "towards its diagonal, or use estimate_noise."
        )
    return matrix, root.astype(float, copy=False)
