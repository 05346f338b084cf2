"""The public noise model."""

import os
from collections.abc import Hashable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import xarray as xr
from numpy.typing import ArrayLike

from xcpsi._core.types import Floats
from xcpsi._noise import storage
from xcpsi._noise.description import describe, lag_one_correlation, marginal_std
from xcpsi._noise.parameters import from_ar1, from_matrices


class Noise:
    """Gaussian noise with independent components, AR(1) along the sequence.

    For other noise see `Noise.from_covariance` and ``da.cpsi.estimate_noise``. A model never
    changes once it is made.

    Parameters
    ----------
    std : float, array_like, mapping or DataArray, default 1
        The marginal standard deviation: one for all components, or one for each. A DataArray,
        Series or mapping is matched to the data by label, anything else by position.
    rho : float, array_like, mapping or DataArray, default 0
        The correlation of neighbouring points, strictly between -1 and 1, given like `std`.

    Examples
    --------
    >>> xcpsi.Noise(std=0.1, rho=0.5)
    Noise(std=0.1, rho=0.5)
    >>> xcpsi.Noise(std={"current": 0.2, "voltage": 10.0}).std.values
    array([ 0.2, 10. ])
    """

    def __init__(
        self,
        std: ArrayLike | Mapping[Hashable, float] = 1.0,
        rho: ArrayLike | Mapping[Hashable, float] = 0.0,
    ):
        self._model = storage.Model(*from_ar1(std, rho), source="given", window=None)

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
        return cls._from_model(storage.Model(*from_matrices(xi, sigma), "given", None))

    @property
    def std(self) -> float | xr.DataArray:
        """The marginal standard deviation: a number, or a DataArray with one for each series.

        Where the variance differs along the sequence, this is the root of its mean.
        """
        return self._by_series(marginal_std(self._model.covariance))

    @property
    def rho(self) -> float | xr.DataArray:
        """The correlation of neighbouring points, in the form of `std`."""
        return self._by_series(lag_one_correlation(self._model.covariance))

    def _by_series(self, values: Floats) -> float | xr.DataArray:
        axes = self._model.axes
        if not axes:
            return float(values.item())
        dims = [axis.name or "component" for axis in axes]
        coords = {
            dim: list(axis.labels) for dim, axis in zip(dims, axes, strict=True) if axis.labels
        }
        return xr.DataArray(values.reshape([axis.size for axis in axes]), coords, dims)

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
        return self._text == other._text if isinstance(other, Noise) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._text)

    def __repr__(self) -> str:
        return describe(self._model)
