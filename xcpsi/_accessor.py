"""The ``.cpsi`` accessors. They delegate, and import Numba and matplotlib only when needed."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr

if TYPE_CHECKING:
    from datetime import timedelta

    import numpy as np

    from xcpsi._noise.noise import Noise

    Period = float | str | timedelta | np.timedelta64
    Cycles = Literal[False] | Period | Iterable[Period]


@xr.register_dataarray_accessor("cpsi")
class DataAccessor:
    """``da.cpsi``: find and test the changes in an array.

    On a Dataset, the variables along the dimension are the components.
    """

    def __init__(self, data: xr.DataArray | xr.Dataset):
        self._data = data

    def __repr__(self) -> str:
        """What can be called. A result lists its own methods, and data those that analyse it."""
        owner = type(self) if "xcpsi_format" in self._data.attrs else DataAccessor
        members = {name: each for name, each in vars(owner).items() if name[0] != "_"}
        summaries = ((name, (each.__doc__ or "").split("\n")[0]) for name, each in members.items())
        return "\n".join(["<xcpsi accessor>", *(f"{name:16}{text}" for name, text in summaries)])

    def detect(
        self,
        dim: str,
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
        min_size: int | Mapping[Any, int] | None = None,
        max_window: int | Mapping[Any, int] | None = None,
        outliers: Literal["auto", "skip", "keep"] = "auto",
        cycles: Cycles = "auto",
        trend: bool | Literal["auto"] = "auto",
        covariates: str | Iterable[str] | None = None,
        relative: bool | Hashable | Iterable[Hashable] = False,
        layout: Literal["grid", "pairs"] = "grid",
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Find the changes in the mean along a dimension, and the components that take part.

        NaN is skipped in each component. A chunked array gives a lazy result.

        Parameters
        ----------
        dim : str
            The dimension along which the mean changes.
        window : int or mapping, optional
            Leave it out to find segments of any length in each component. A number chooses the
            paper's detector: it compares this many points on each side of a change, which is also
            the least spacing between changes, and from the ends.
        n_changepoints : int or mapping, optional
            With a window: find exactly this many changes in each sequence.
        penalty : float or mapping, optional
            What a change must earn. Without a window that is in squared standard errors, for a
            change that no other component shares, and pure noise beats the default 0.2 times a
            series. With a window it is a score, which noise beats in 5% of sequences by default.
        tolerance : int or mapping, default 0
            With a window: changes within this many points count as the same change.
        noise : Noise, optional
            The noise model. By default it is estimated from the data.
        by : str, optional
            A coordinate along `dim`, each of whose values is a separate sequence. The numeric
            settings may then be mappings from its labels to values.
        component_dim : str or sequence of str, optional
            The dimensions whose series share their changes; required above two dimensions. The
            other dimensions are independent problems. ``()`` treats each series alone.
        statistic : {"scan", "double_cusum"}, default "scan"
            With a window: how a set of components is scored.
        standardize : bool, default True
            With a window: divide each statistic by its noise standard deviation. False is the
            paper's formula, whose answer depends on the data's units.
        min_size : int or mapping, default 3
            Without a window: the fewest observed points of a segment.
        max_window : int or mapping, optional
            Without a window: the most points that a test compares on each side. The default is
            192, rising to 1,024 in long sequences, and no more than the noise was estimated for.
        outliers : {"auto", "skip", "keep"}, default "auto"
            "skip" treats outliers, fill values and stuck stretches as missing. "auto" does so
            under an automatic noise model, and keeps them under any other.
        cycles : "auto", False, or one or more periods, default "auto"
            Cycles to fit together with the steps. A period is a number in the units of the
            dimension's coordinate (points if it has none), or for times "year" or a duration such
            as "7D". "auto" takes those that are clear, and none with a window or a given `noise`.
        trend : bool or "auto", default "auto"
            A straight line in the coordinate, for each series and group. "auto" is as for `cycles`.
        covariates : str or sequence of str, optional
            Coordinates along `dim`, or variables of a Dataset, to which each series has a smooth
            response. A point without its covariate is missing.
        relative : bool or labels, default False
            Take out what the other components predict, or those with these labels. A change that
            most of the references share is then not reported.
        layout : {"grid", "pairs"}, default "grid"
            "grid" has the dimensions ``changepoint`` and those of the series. "pairs" lists the
            selected pairs along ``pair``: it suits a large cohort, joins safely, and is never lazy.
        progress : bool, optional
            Show a progress bar. By default one appears after two seconds.

        Returns
        -------
        Dataset
            ``location``, ``score``, ``selected``, the stretches that each test would compare, and
            the data's labels.

        Examples
        --------
        >>> da = xr.DataArray(np.repeat([0.0, 5.0], 20), dims="time")
        >>> da.cpsi.detect("time", noise=xcpsi.Noise(std=1)).location.values
        array([20])
        """
        from xcpsi._labelled.analysis import analyse
        from xcpsi._labelled.inputs.layout import layout_of
        from xcpsi._labelled.inputs.settings import Settings

        settings = Settings.among(locals())
        data = layout_of(self._data, dim, component_dim, covariates)
        return analyse(data, settings, noise, None, progress, layout)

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
        min_size: int | Mapping[Any, int] | None = None,
        max_window: int | Mapping[Any, int] | None = None,
        outliers: Literal["auto", "skip", "keep"] = "auto",
        cycles: Cycles = "auto",
        trend: bool | Literal["auto"] = "auto",
        covariates: str | Iterable[str] | None = None,
        relative: bool | Hashable | Iterable[Hashable] = False,
        method: Literal["minimal", "overconditioned", "split"] = "minimal",
        confidence: float = 0.95,
        layout: Literal["grid", "pairs"] | None = None,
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
            As for `detect`.
        standardize, min_size, max_window, outliers, cycles, trend, covariates, relative, progress
            As for `detect`.
        method : {"minimal", "overconditioned", "split"}, default "minimal"
            "minimal" conditions on the selection of the tested pair alone, and has the most power.
            The other two need a window.
            "overconditioned" conditions on every step of the detector. "split" detects on every
            other point and tests on the rest, which is valid for uncorrelated noise only.
        confidence : float, default 0.95
            The level of the intervals.
        layout : {"grid", "pairs"}, optional
            As for `detect`. By default "grid", or that of the detection.

        Returns
        -------
        Dataset
            The detection, with ``effect``, ``std_error``, ``p_value``, ``log10_p_value``,
            ``ci_low``, ``ci_high`` and ``p_naive``. These are NaN where ``selected`` is false.
            Without a window, also ``location_low``, ``location_high`` and ``by_bound``.

        Examples
        --------
        >>> da = xr.DataArray(np.repeat([0.0, 5.0], 20), dims="time")
        >>> result = da.cpsi.infer("time", noise=xcpsi.Noise(std=1))
        >>> result.effect.values, bool(result.p_value < 1e-6)
        (array([5.]), True)
        """
        from xcpsi._labelled.analysis import Testing, analyse
        from xcpsi._labelled.from_detection import infer_from_detection
        from xcpsi._labelled.inputs.layout import layout_of
        from xcpsi._labelled.inputs.settings import Settings

        settings = Settings.among(locals())
        testing = Testing(method, confidence)
        if isinstance(dim_or_detection, xr.Dataset):
            return infer_from_detection(
                self._data,
                dim_or_detection,
                settings,
                noise,
                component_dim,
                testing,
                progress,
                layout,
            )
        data = layout_of(self._data, dim_or_detection, component_dim, covariates)
        form = "grid" if layout is None else layout
        return analyse(data, settings, noise, testing, progress, form)

    def estimate_noise(
        self,
        dim: str,
        *,
        model: Literal["auto", "independent", "ar1"] = "auto",
        window: int | Mapping[Any, int] | None = None,
        by: str | None = None,
        component_dim: str | Iterable[str] | None = None,
        cycles: Cycles = False,
        trend: bool | Literal["auto"] = False,
        covariates: str | Iterable[str] | None = None,
        relative: bool | Hashable | Iterable[Hashable] = False,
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
            For "auto", the largest `window` or `max_window` that the model will be used
            with. By default, the default `max_window`.
        by : str, optional
            A coordinate that separates the sequences. The estimate is pooled over them.
        component_dim : str or sequence of str, optional
            As for `detect`. "auto" fits each independent problem on its own; the other models
            pool over every series.
        cycles, trend, covariates, relative
            As for `detect`, but off by default. Pass the same ones with the model.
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
        from xcpsi._labelled.inputs.layout import layout_of
        from xcpsi._labelled.inputs.settings import Settings
        from xcpsi._labelled.preparation.noise_estimate import estimate_noise

        if component_dim is None and model != "auto" and relative is False:
            component_dim = ()
        layout = layout_of(self._data, dim, component_dim, covariates)
        settings = Settings(
            by=by, cycles=cycles, trend=trend, covariates=covariates, relative=relative
        )
        return estimate_noise(layout, settings, model, window, progress)
