"""The ``.cpsi`` accessor of a Dataset, which adds what can be done with a result."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr

from xcpsi._accessor import DataAccessor

if TYPE_CHECKING:
    from xcpsi._noise.noise import Noise


@xr.register_dataset_accessor("cpsi")
class ResultAccessor(DataAccessor):
    """``result.cpsi``: tabulate, adjust and draw a result of `detect` or `infer`."""

    _data: xr.Dataset

    @property
    def noise(self) -> Noise:
        """The noise model that the result was computed with.

        Examples
        --------
        >>> da = xr.DataArray(np.repeat([0.0, 5.0], 20), dims="time")
        >>> da.cpsi.detect("time", window=5, noise=xcpsi.Noise(std=2)).cpsi.noise
        Noise(std=2, rho=0)
        """
        from xcpsi._labelled.replay import recorded_noise

        return recorded_noise(self._data)
