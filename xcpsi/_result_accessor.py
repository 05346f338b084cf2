"""The ``.cpsi`` accessor of a Dataset, which adds what can be done with a result."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, TypeVar

import xarray as xr

from xcpsi._accessor import DataAccessor

if TYPE_CHECKING:
    import os
    from collections.abc import Sequence

    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection, PolyCollection
    from matplotlib.image import AxesImage
    from matplotlib.lines import Line2D
    from matplotlib.patches import StepPatch

    from xcpsi._noise.noise import Noise

    Data = TypeVar("Data", xr.DataArray, xr.Dataset)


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

    def table(self, alpha: float | None = None) -> pd.DataFrame:
        """One row for each selected pair of a change and a component.

        Parameters
        ----------
        alpha : float, optional
            Keep only the rows whose p-value is below this. After `adjust`, that is ``p_adjusted``.

        Returns
        -------
        DataFrame
            The pair's labels and every variable of the result. The column ``changepoint`` is the
            position along that dimension.

        Examples
        --------
        >>> da = xcpsi.simulate(4, 60, n_changepoints=1, effect=4)["signal"]
        >>> result = da.cpsi.infer("probe", window=10, noise=xcpsi.Noise())
        >>> result.cpsi.table(alpha=0.05)[["location", "patient"]]
           location patient
        0        30      P4
        """
        from xcpsi._tables.rows import table

        return table(self._data, alpha)

    def adjust(self, method: Literal["bonferroni", "holm", "bh"]) -> xr.Dataset:
        """Adjust the p-values for the number of selected pairs in each problem.

        Each p-value is conditional on its own selection, not on the number of pairs. So these
        procedures hold their usual error rates only approximately.

        Parameters
        ----------
        method : {"bonferroni", "holm", "bh"}
            The first two aim at the chance of any false rejection, and Benjamini and Hochberg's
            at the expected share of false ones.

        Returns
        -------
        Dataset
            A new result with ``p_adjusted``, which tables and plots then judge by.

        Examples
        --------
        >>> da = xcpsi.simulate(effect=3)["signal"]
        >>> adjusted = da.cpsi.infer("probe", window=10).cpsi.adjust("holm")
        >>> bool((adjusted.p_adjusted < adjusted.p_value).any())
        False
        """
        from xcpsi._tables.adjustment import adjust

        return adjust(self._data, method)

    def segments(self, da: xr.DataArray | xr.Dataset, alpha: float | None = 0.05) -> pd.DataFrame:
        """One row for each segment of each series, cut at its significant changes.

        A group without a change is one segment. Only the changes that the result holds cut, so
        for some of the groups select rows of the table, not changes of the result.

        Parameters
        ----------
        da : DataArray or Dataset
            What was analysed. A chunked array is read once, chunk by chunk.
        alpha : float or None, default 0.05
            Cut where the p-value is below this; after `adjust`, that is ``p_adjusted``. None cuts
            at every selected pair, and also serves a result of `detect`.

        Returns
        -------
        DataFrame
            The labels of the series and its group, ``n_points`` and the plain ``mean``. Missing
            and skipped points do not count. ``start`` and ``stop`` are the half-open range of
            indices from the first point that counts to the last, and each coordinate along the
            sequence is given at those two as ``..._first`` and ``..._last``.

        Examples
        --------
        >>> da = xr.DataArray(np.repeat([0.0, 5.0], 20), {"year": np.arange(1980, 2020)})
        >>> da.cpsi.infer("year", window=5, noise=xcpsi.Noise()).cpsi.segments(da)
           start  stop  year_first  year_last  n_points  mean
        0      0    20        1980       1999        20   0.0
        1     20    40        2000       2019        20   5.0
        """
        from xcpsi._tables.segment_table import segments

        return segments(self._data, da, alpha)

    def fitted(self, da: Data, alpha: float | None = 0.05) -> Data:
        """The background plus the means of `segments`, as an array like `da`, lazy if `da` is.

        A missing or skipped point has the mean of the segment that it lies in.

        Parameters
        ----------
        da, alpha
            As for `segments`.

        Returns
        -------
        DataArray or Dataset

        Examples
        --------
        >>> da = xr.DataArray([0, 1, 0, 1, 8, 9, 8, 9], dims="time")
        >>> da.cpsi.infer("time", window=3, noise=xcpsi.Noise()).cpsi.fitted(da).values
        array([0.5, 0.5, 0.5, 0.5, 8.5, 8.5, 8.5, 8.5])
        """
        from xcpsi._labelled.reading.like_data import fitted

        return fitted(self._data, da, alpha)

    def background(self, da: Data) -> Data:
        """The cycles, trend, covariates and references that were taken, as an array like `da`.

        It is centred for each series, zero where there is none, and lazy if `da` is. It is NaN
        where a covariate is missing, or all of a series' references are.

        Parameters
        ----------
        da : DataArray or Dataset
            The analysed data.

        Returns
        -------
        DataArray or Dataset

        Examples
        --------
        >>> da = xr.DataArray([0, 1, 2, 3, 9, 10, 11, 12], dims="time")
        >>> result = da.cpsi.infer("time", trend=True, noise=xcpsi.Noise(std=0.1))
        >>> result.cpsi.background(da).values.round(3)
        array([-3.5, -2.5, -1.5, -0.5,  0.5,  1.5,  2.5,  3.5])
        """
        from xcpsi._labelled.reading.like_data import background

        return background(self._data, da)

    def background_terms(self, da: xr.DataArray | xr.Dataset) -> pd.DataFrame:
        """What the background is made of: a row for each term of each series.

        Parameters
        ----------
        da : DataArray or Dataset
            The analysed data.

        Returns
        -------
        DataFrame
            The series' labels, ``term``, ``of`` (the period, the slope's unit, the covariate or the
            reference) and ``size`` (the amplitude, the slope, the response's range or the weight).

        Examples
        --------
        >>> da = xr.DataArray([0, 1, 2, 3, 9, 10, 11, 12], dims="time")
        >>> result = da.cpsi.infer("time", trend=True, noise=xcpsi.Noise(std=0.1))
        >>> result.cpsi.background_terms(da).round(3)
            term         of  size
        0  trend  per point   1.0
        """
        from xcpsi._labelled.preparation.background.report import table_of
        from xcpsi._labelled.reading.analysed import backgrounds
        from xcpsi._labelled.reading.ties import tie

        tied = tie(self._data, da)
        return table_of(tied.layout, backgrounds(tied))

    def to_seg(
        self,
        da: xr.DataArray | xr.Dataset,
        path: str | os.PathLike[str],
        position: str | None = None,
        alpha: float | None = 0.05,
        *,
        chrom: str | None = None,
    ) -> None:
        """Write the `segments` that have points in the SEG format of IGV and GISTIC.

        The columns are ``ID``, ``chrom``, ``loc.start``, ``loc.end``, ``num.mark`` and
        ``seg.mean``. The ID is the series' label, or its labels joined by "_". Labels and
        positions that the format cannot hold are refused, and then nothing is written.

        Parameters
        ----------
        da, alpha
            As for `segments`.
        path : str or path-like
        position : str, optional
            The coordinate that holds the positions, as whole numbers of bases. It may be left out
            if just one has the name of a position.
        chrom : str, optional
            The coordinate that holds the chromosome, if that is not the analysis's ``by``.

        Examples
        --------
        >>> da = xcpsi.simulate(n_chromosomes=3)["signal"]
        >>> result = da.cpsi.infer("probe", window=10, by="chromosome")
        >>> result.cpsi.to_seg(da, "cohort.seg", position="position")
        """
        from xcpsi._tables.seg_file import write_seg

        write_seg(self._data, da, path, position, alpha, chrom)

    def skipped(self, da: Data) -> Data:
        """The mask of the outliers and stuck stretches that were treated as missing.

        Parameters
        ----------
        da : DataArray or Dataset
            What was analysed.

        Returns
        -------
        DataArray or Dataset
            Booleans like `da`, lazy if `da` is. They are false where `da` itself is missing.

        Examples
        --------
        >>> da = xcpsi.simulate()["signal"]
        >>> da[3, 50] = 12
        >>> bool(da.cpsi.detect("probe").cpsi.skipped(da)[3, 50])
        True
        """
        from xcpsi._labelled.reading.like_data import skipped

        return skipped(self._data, da)

    def plot(
        self,
        da: xr.DataArray | xr.Dataset,
        *,
        kind: Literal["auto", "traces", "heatmap", "fitted"] = "auto",
        group: Any = None,
        components: Any = None,
        x: str | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> list[Line2D] | AxesImage:
        """Draw the data with its changes.

        Parameters
        ----------
        da : DataArray or Dataset
            What was analysed.
        kind : {"auto", "traces", "heatmap", "fitted"}, default "auto"
            Stacked traces show the fitted levels, the intervals of the locations and the skipped
            points, with a ring for each pair's naive verdict and a dot for its selective one.
            "heatmap" marks the significant pairs on an image of the data, and "fitted" on one of
            the fitted means. "auto" draws traces for up to 12 components.
        group : label or list of labels, optional
            Show only these values of the ``by`` coordinate.
        components : label, list of labels or mapping, optional
            Show only these. With several dimensions of series, map each dimension to its labels.
        x : str, optional
            The coordinate for the horizontal axis. By default, the first that rises along the
            sequence.
        alpha : float, default 0.05
            The significance level.
        ax : Axes, optional
            By default a new figure is made.

        Returns
        -------
        list of Line2D, or AxesImage
            The traces, or the heat map.

        Examples
        --------
        >>> da = xcpsi.simulate(n_chromosomes=3)["signal"]
        >>> result = da.cpsi.infer("probe", window=10, by="chromosome")
        >>> result.cpsi.plot(da).figure.savefig("cohort.png")
        >>> traces = result.cpsi.plot(da, group=2, components=["P01", "P02"])
        """
        from xcpsi._plots.overview import plot_overview
        from xcpsi._plots.scene import make_scene

        return plot_overview(make_scene(self._data, da, group, components, x, alpha), kind, ax)

    def plot_frequency(
        self,
        da: xr.DataArray | xr.Dataset,
        *,
        kind: Literal["levels", "steps"] = "levels",
        threshold: float | None = None,
        group: Any = None,
        components: Any = None,
        x: str | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> tuple[StepPatch, StepPatch]:
        """Draw the share of the components that rise and fall along the sequence.

        Parameters
        ----------
        da : DataArray or Dataset
            What was analysed.
        kind : {"levels", "steps"}, default "levels"
            "levels" counts the series whose fitted level is above or below their own median level,
            as for the gains and losses of a cohort. "steps" counts those that step up or down.
        threshold : float, optional
            The least departure that counts, in the data's units. By default that is each series'
            standard deviation about its levels, and for "steps" zero.
        group, components, x, alpha, ax
            As for `plot`.

        Returns
        -------
        tuple of StepPatch
            The shares that rise, and below the axis those that fall.

        Examples
        --------
        >>> da = xcpsi.simulate(n_chromosomes=3)["signal"]
        >>> rises, falls = da.cpsi.infer("probe", by="chromosome").cpsi.plot_frequency(da)
        """
        from xcpsi._plots.frequency import plot_frequency
        from xcpsi._plots.scene import make_scene

        scene = make_scene(self._data, da, group, components, x, alpha)
        return plot_frequency(scene, kind, threshold, ax)

    def plot_effects(
        self,
        *,
        group: Any = None,
        components: Any = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> LineCollection:
        """Draw a forest plot of the effects with their selective confidence intervals.

        Parameters
        ----------
        group, components, alpha, ax
            As for `plot`.

        Returns
        -------
        LineCollection
            The intervals.

        Examples
        --------
        >>> result = xcpsi.simulate()["signal"].cpsi.infer("probe", window=10)
        >>> intervals = result.cpsi.plot_effects()
        """
        from xcpsi._plots.forest import plot_forest

        return plot_forest(self._data, group, components, alpha, ax)

    def plot_test(
        self,
        da: xr.DataArray | xr.Dataset,
        changepoint: int,
        component: Any = None,
        *,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> PolyCollection:
        """Show how one pair got its p-value: the two stretches, and the truncated null density.

        Parameters
        ----------
        da : DataArray or Dataset
            What was analysed.
        changepoint : int
            The position along ``changepoint``, as in the table.
        component : label or mapping, optional
            Needed if the change has several. Given as for `plot`.
        ax : Axes or pair of Axes, optional
            A single one gets the density alone.

        Returns
        -------
        PolyCollection
            The truncated density, with one polygon for each interval of the region.

        Examples
        --------
        >>> da = xcpsi.simulate()["signal"]
        >>> result = da.cpsi.infer("probe", window=10)
        >>> pair = result.cpsi.table().iloc[0]
        >>> density = result.cpsi.plot_test(da, pair["changepoint"], pair["patient"])
        """
        from xcpsi._plots.truncation import plot_truncation

        return plot_truncation(self._data, da, changepoint, component, ax)

    def plot_noise(
        self,
        da: xr.DataArray | xr.Dataset,
        *,
        components: Any = None,
        ax: Sequence[Axes] | None = None,
    ) -> list[Line2D]:
        """Check the noise model: its variogram, its tails, and its level along the sequence.

        Points that lie above the model's variogram or level, or a QQ plot steeper than its line,
        mean that the p-values are too small, or that there are changes which were not selected.
        The last panel also shows where points were skipped.

        Parameters
        ----------
        da : DataArray or Dataset
            What was analysed.
        components : label, list of labels or mapping, optional
            As for `plot`. Up to 8 are drawn one by one, and more as their median.
        ax : sequence of Axes, optional
            Four, or two for the variogram and the QQ plot of the window statistics alone.

        Returns
        -------
        list of Line2D
            Those of the first two panels.

        Examples
        --------
        >>> da = xcpsi.simulate(rho=0.5)["signal"]
        >>> lines = da.cpsi.detect("probe", window=10).cpsi.plot_noise(da)
        """
        from xcpsi._plots.noise_check import plot_noise_check
        from xcpsi._plots.scene import make_scene

        return plot_noise_check(make_scene(self._data, da, components=components), ax)
