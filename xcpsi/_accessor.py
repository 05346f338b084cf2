"""The ``.cpsi`` accessors. They delegate, and import Numba and matplotlib only when needed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr

if TYPE_CHECKING:
    from xcpsi._noise.noise import Noise


@xr.register_dataarray_accessor("cpsi")
class DataAccessor:
    """``da.cpsi``: find and test the changes in an array.

    On a Dataset, the variables along the dimension are the components.
    """

    def __init__(self, data: xr.DataArray | xr.Dataset):
        self._data = data

    def detect(
        self,
        dim: str,
        *,
        window: int | Mapping[Any, int],
        n_changepoints: int | Mapping[Any, int] | None = None,
        penalty: float | Mapping[Any, float] | None = None,
        tolerance: int | Mapping[Any, int] = 0,
        noise: Noise | None = None,
        by: str | None = None,
        component_dim: str | Iterable[str] | None = None,
        statistic: Literal["scan", "double_cusum"] = "scan",
        standardize: bool = True,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Find the changes in the mean along a dimension, and the components that take part.

        NaN is skipped in each component. A chunked array gives a lazy result.

        Parameters
        ----------
        dim : str
            The dimension along which the mean changes.
        window : int or mapping
            The number of points compared on each side of a change. It is also the least spacing
            between changes, and from the ends.
        n_changepoints : int or mapping, optional
            Find exactly this many changes in each sequence. By default `penalty` decides.
        penalty : float or mapping, optional
            The score that each change must earn. The default gives a false alarm in about 5% of
            sequences of pure noise.
        tolerance : int or mapping, default 0
            Changes within this many points count as the same change. Less than `window`.
        noise : Noise, optional
            The noise model. By default it is estimated from the data.
        by : str, optional
            A coordinate along `dim`, each of whose values is a separate sequence. The settings
            above may then be mappings from its labels to values.
        component_dim : str or sequence of str, optional
            The dimensions whose series share their changes; required above two dimensions. The
            other dimensions are independent problems. ``()`` treats each series alone.
        statistic : {"scan", "double_cusum"}, default "scan"
            How a set of components is scored.
        standardize : bool, default True
            Divide each window statistic by its noise standard deviation. False is the paper's
            formula, whose answer depends on the data's units.
        progress : bool, optional
            Show a progress bar. By default one appears after two seconds.

        Returns
        -------
        Dataset
            ``location``, ``score``, ``selected`` and the data's labels, along ``changepoint``.

        Examples
        --------
        >>> da = xr.DataArray(np.repeat([0.0, 5.0], 20), dims="time")
        >>> da.cpsi.detect("time", window=5, noise=xcpsi.Noise(std=1)).location.values
        array([20])
        """
        from xcpsi._labelled.analysis import analyse
        from xcpsi._labelled.layout import layout_of
        from xcpsi._labelled.settings import Settings

        settings = Settings(window, n_changepoints, penalty, tolerance, by, statistic, standardize)
        return analyse(layout_of(self._data, dim, component_dim), settings, noise, None, progress)

    def infer(
        self,
        dim_or_detection: str | xr.Dataset,
        *,
        window: int | Mapping[Any, int] | None = None,
        n_changepoints: int | Mapping[Any, int] | None = None,
        penalty: float | Mapping[Any, float] | None = None,
        tolerance: int | Mapping[Any, int] = 0,
        noise: Noise | None = None,
        by: str | None = None,
        component_dim: str | Iterable[str] | None = None,
        statistic: Literal["scan", "double_cusum"] = "scan",
        standardize: bool = True,
        method: Literal["minimal", "overconditioned", "split"] = "minimal",
        confidence: float = 0.95,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Find the changes, and give each changing component a selective p-value and interval.

        The p-values are exact for Gaussian noise that `noise` describes, and approximate where
        the noise is estimated.

        Parameters
        ----------
        dim_or_detection : str or Dataset
            A dimension, or a result of `detect` on this same data, whose settings and noise are
            then used. An edited detection, or one of other data, is refused.
        window, n_changepoints, penalty, tolerance, noise, by, component_dim, statistic
            As for `detect`. With a dimension, `window` is required.
        standardize, progress
            As for `detect`.
        method : {"minimal", "overconditioned", "split"}, default "minimal"
            "minimal" conditions on the selection of the tested pair alone, and has the most power.
            "overconditioned" conditions on every step of the detector. "split" detects on every
            other point and tests on the rest, which is valid for uncorrelated noise only.
        confidence : float, default 0.95
            The level of the intervals.

        Returns
        -------
        Dataset
            The detection, with ``effect``, ``std_error``, ``p_value``, ``log10_p_value``,
            ``ci_low``, ``ci_high`` and ``p_naive``. These are NaN where ``selected`` is false.

        Examples
        --------
        >>> da = xr.DataArray(np.repeat([0.0, 5.0], 20), dims="time")
        >>> result = da.cpsi.infer("time", window=5, noise=xcpsi.Noise(std=1))
        >>> result.effect.values, bool(result.p_value < 1e-6)
        (array([5.]), True)
        """
        from xcpsi._labelled.analysis import Testing, analyse
        from xcpsi._labelled.layout import layout_of
        from xcpsi._labelled.replay import infer_from_detection
        from xcpsi._labelled.settings import Settings

        settings = Settings(window, n_changepoints, penalty, tolerance, by, statistic, standardize)
        testing = Testing(method, confidence)
        if isinstance(dim_or_detection, xr.Dataset):
            return infer_from_detection(
                self._data, dim_or_detection, settings, noise, component_dim, testing, progress
            )
        layout = layout_of(self._data, dim_or_detection, component_dim)
        return analyse(layout, settings, noise, testing, progress)

    def estimate_noise(
        self,
        dim: str,
        *,
        model: Literal["auto", "independent", "ar1"] = "auto",
        window: int | Mapping[Any, int] | None = None,
        by: str | None = None,
        component_dim: str | Iterable[str] | None = None,
        progress: bool | None = None,
    ) -> Noise:
        """Estimate a noise model from this array.

        Parameters
        ----------
        dim : str
            The dimension along the sequence.
        model : {"auto", "independent", "ar1"}, default "auto"
            "auto" is what ``noise=None`` uses. It withstands changes and outliers, and fits each
            component's scale and autocorrelation and the correlation between components.
            "independent" and "ar1" are the paper's estimators for reference data without changes:
            one model for all components, so it also serves a study with other components.
        window : int or mapping, optional
            For "auto", the largest window that the model will be used with; 16 by default.
        by : str, optional
            A coordinate that separates the sequences. The estimate is pooled over them.
        component_dim : str or sequence of str, optional
            As for `detect`. "auto" fits each independent problem on its own; the other models
            pool over every series.
        progress : bool, optional
            As for `detect`.

        Returns
        -------
        Noise

        Examples
        --------
        >>> reference = xr.DataArray(np.random.default_rng(0).normal(0, 2, (9, 900)))
        >>> round(reference.cpsi.estimate_noise("dim_1", model="independent").std, 1)
        2.0
        """
        from xcpsi._labelled.groups import groups_of
        from xcpsi._labelled.layout import layout_of
        from xcpsi._labelled.noise import estimate_noise

        if component_dim is None and model != "auto":
            component_dim = ()
        layout = layout_of(self._data, dim, component_dim)
        return estimate_noise(layout, groups_of(layout, by), model, window, progress)
