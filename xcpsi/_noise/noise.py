"""The public noise model."""

import os
from collections.abc import Hashable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xcpsi._core.types import Floats
from xcpsi._noise import storage
from xcpsi._noise.axes import Axis, label_texts, labelled_array
from xcpsi._noise.description import describe, lag_one_correlation, marginal_std
from xcpsi._noise.parameters import from_ar1, from_matrices
from xcpsi._noise.pint_units import with_units


class Noise:
    """Gaussian noise with independent components, AR(1) along the sequence.

    For other noise see `Noise.from_covariance` and ``da.cpsi.estimate_noise``. A model never
    changes once it is made.

    Parameters
    ----------
    std : float, array_like, mapping or DataArray, default 1
        The marginal standard deviation: one for all components, or one for each. A DataArray,
        Series or mapping is matched to the data by label, anything else by position. A DataArray
        may also run along the analysed dimension, which gives each point its own noise level.
        It may be NaN where the data is missing.
    rho : float, array_like, mapping or DataArray, default 0
        The correlation of neighbouring points, strictly between -1 and 1, given like `std`. It
        cannot vary along the analysed dimension.

    Examples
    --------
    >>> xcpsi.Noise(std=0.1, rho=0.5)
    Noise(std=0.1, rho=0.5)
    >>> xcpsi.Noise(std={"current": 0.2, "voltage": 10.0}).std.values
    array([ 0.2, 10. ])

    Bins whose variance is the inverse of their weight:

    >>> weight = xr.DataArray([1.0, 4.0, 0.25], dims="bin")
    >>> xcpsi.Noise(std=weight**-0.5).std.values
    array([1. , 0.5, 2. ])
    """

    def __init__(
        self,
        std: ArrayLike | Mapping[Hashable, float] = 1.0,
        rho: ArrayLike | Mapping[Hashable, float] = 0.0,
    ):
        self._model = from_ar1(std, rho)

    @classmethod
    def _from_model(cls, model: storage.Model) -> Self:
        noise = cls.__new__(cls)
        noise._model = model
        return noise

    @classmethod
    def from_covariance(cls, xi: ArrayLike, sigma: ArrayLike) -> Self:
        """Noise whose covariance is ``xi[i, j] * sigma[s, t]``, the paper's full model.

        Parameters
        ----------
        xi : array_like, DataFrame or DataArray
            The D x D covariance between components. Labels, if it has any, are matched to the
            data's.
        sigma : array_like
            The N x N covariance between locations, for the whole array. Each ``by`` group uses
            its own rows and columns.

        Returns
        -------
        Noise

        Examples
        --------
        >>> noise = xcpsi.Noise.from_covariance([[4, 1], [1, 1]], np.eye(50))
        >>> noise.std.values
        array([2., 1.])
        """
        return cls._from_model(from_matrices(xi, sigma))

    @property
    def std(self) -> float | xr.DataArray:
        """The marginal standard deviation: a number, or a DataArray with one for each series.

        A DataArray that was given comes back as it was. Where the variance of any other model
        differs along the sequence, this is the root of its mean.
        """
        model = self._model
        return with_units(_labelled(model.axes, marginal_std(model.covariance)), model.units)

    @property
    def rho(self) -> float | xr.DataArray:
        """The correlation of neighbouring points, in the form of `std` or as it was given."""
        model = self._model
        return _labelled(model.rho_axes or model.axes, lag_one_correlation(model.covariance))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a JSON file, without loss.

        Parameters
        ----------
        path : str or path-like

        Examples
        --------
        >>> xcpsi.Noise(std=0.1).save("noise.json")
        """
        Path(path).write_text(self._text + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a model that `save` wrote.

        Parameters
        ----------
        path : str or path-like

        Returns
        -------
        Noise

        Examples
        --------
        >>> xcpsi.Noise(std=0.1).save("noise.json")
        >>> xcpsi.Noise.load("noise.json")
        Noise(std=0.1, rho=0)
        """
        return cls._from_model(storage.loads(Path(path).read_bytes(), f"The file {str(path)!r}"))

    @cached_property
    def _text(self) -> str:
        return storage.dumps(self._model)

    def __eq__(self, other: Any) -> bool:
        if not isinstance(other, Noise):
            return NotImplemented
        # The types of the labels do not count, as format 1 did not keep them.
        return self._text == other._text or _untyped(self._model) == _untyped(other._model)

    def __hash__(self) -> int:
        return hash((self._model.source, self._model.window, self._model.covariance.variance.shape))

    def __dask_tokenize__(self) -> tuple[str, str]:
        return "xcpsi.Noise", self._text

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_model, (self._model,)

    def __repr__(self) -> str:
        return describe(self._model)


def _labelled(axes: tuple[Axis, ...], values: Floats) -> float | xr.DataArray:
    return labelled_array(axes, values) if axes else float(values.item())


def _untyped(model: storage.Model) -> str:
    axes = tuple(
        axis if axis.labels is None else axis._replace(labels=pd.Index(label_texts(axis.labels)))
        for axis in model.axes
    )
    return storage.dumps(model._replace(axes=axes))
