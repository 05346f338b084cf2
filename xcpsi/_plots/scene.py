"""What is shown of an array and its result: some series, along some of the groups."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._checks import proportion
from xcpsi._core.types import Floats, Ints
from xcpsi._engine.segment_sums import Cuts, segment_sums
from xcpsi._labelled.reading.analysed import analysed_values, background_values
from xcpsi._labelled.reading.segmenting import cuts_at
from xcpsi._labelled.reading.ties import Tied, tie
from xcpsi._lazy import computed
from xcpsi._plots.binning import reduce_bins
from xcpsi._plots.pairs import (
    check_grouped,
    choose_series,
    labels_of_series,
    look_up,
    series_names,
    verdict_name,
)
from xcpsi._plots.track import Track, make_track


@dataclass(frozen=True, eq=False)
class Scene:
    tied: Tied
    series: Ints  # those shown, from the top
    track: Track
    alpha: float

    @cached_property
    def values(self) -> Any:
        """(all series, all points), NumPy or dask: less the background, and NaN where skipped."""
        return analysed_values(self.tied).reshape(-1, self.tied.layout.shape[2])

    @cached_property
    def background(self) -> Any | None:
        """Like the `values`, and NaN where they are; None if none was taken."""
        taken = background_values(self.tied)
        return None if taken is None else taken.reshape(self.values.shape) + 0 * self.values

    @cached_property
    def raw_values(self) -> Any | None:
        """The data with the skipped points in place; None if the analysis kept them all."""
        if not self.tied.skips:
            return None
        return self.tied.layout.values().reshape(-1, self.tied.layout.shape[2])

    @property
    def verdict(self) -> str | None:
        """What the deciding p-value is called; None for a detection."""
        return verdict_name(self.tied.reading)

    @cached_property
    def names(self) -> list[str]:
        labels = labels_of_series(self.tied.layout)
        names = series_names(labels) if labels else [self.value_title]
        return [names[index] for index in self.series]

    @property
    def value_title(self) -> str:
        layout = self.tied.layout
        units = layout.units.common or layout.data.attrs.get("units")
        name = layout.data.attrs.get("long_name", layout.data.name or "value")
        return f"{name} [{units}]" if units else str(name)

    @property
    def analysed_title(self) -> str:
        return self.value_title + ("" if self.background is None else " less background")

    @cached_property
    def _pairs_of_rows(self) -> pd.DataFrame:
        n_problems, n_components, _ = self.tied.layout.shape
        rows = np.full(n_problems * n_components, -1)
        rows[self.series] = np.arange(len(self.series))
        pairs = self.tied.pairs.assign(row=rows[self.tied.pairs["series"]])
        counts = pairs["verdict"] < self.alpha if self.verdict else True
        return pairs.assign(counts=counts)[pairs["row"] >= 0]

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """Those shown, with their ``row`` and ``x``. ``counts`` marks the significant ones.

        All the pairs of a detection count.
        """
        pairs = self._pairs_of_rows
        pairs = pairs.assign(x=self.track.x_of_changes(pairs["location"].to_numpy(int)))
        return pairs[pairs["x"].notna()]

    @cached_property
    def _fit(self) -> tuple[Cuts, Floats]:
        pairs = self._pairs_of_rows[self._pairs_of_rows["counts"]]
        cuts = cuts_at(self.tied.groups, len(self.series), pairs["row"], pairs["location"])
        is_all = np.array_equal(self.series, np.arange(len(self.values)))
        sums = segment_sums((self.values if is_all else self.values[self.series])[None], cuts)
        means = computed(sums).means(len(cuts.starts))
        covered = np.isin(self.series, self.tied.series)
        return cuts, np.where(covered[cuts.starts // len(cuts.ranks)], means, np.nan)

    def fitted_at(self, points: Ints, rows: Ints | int | None = None) -> Floats:
        """The means of the segments between the changes that count; by default (rows, points)."""
        cuts, means = self._fit
        rows = np.arange(len(self.series))[:, None] if rows is None else rows
        return means[cuts.segments_at(rows * len(cuts.ranks) + cuts.ranks[points])]

    def pixels(self) -> tuple[Floats, Floats, Floats]:
        """Their edges, and (rows, pixels) of the data and of the fit. Both are NaN in a row's gaps.

        A pixel has the mean of its points, or the nearest point if it has none.
        """
        track = self.track
        edges, nearest, is_gap = track.pixels()
        starts = np.unique(np.searchsorted(track.x, edges[:-1]).clip(max=len(track.x) - 1))
        bins = reduce_bins(self.values, self.series, track.points, starts)
        own = np.searchsorted(starts, nearest, "right") - 1
        shown = track.covered(starts, bins.n_observed > 0)[:, own] & ~is_gap
        fitted = self.fitted_at(track.points[nearest])
        return edges, np.where(shown, bins.mean[:, own], np.nan), np.where(shown, fitted, np.nan)

    def fitted_steps(self, pairs: pd.DataFrame) -> Floats:
        """The fitted level after each of these changes, less that before."""
        rows, after = (pairs[name].to_numpy(int) for name in ("row", "location"))
        before = self.track.points[self.track.places[after] - 1]
        return self.fitted_at(after, rows) - self.fitted_at(before, rows)


def make_scene(
    result: xr.Dataset,
    data: xr.DataArray | xr.Dataset,
    group: Any = None,
    components: Any = None,
    x: str | None = None,
    alpha: float = 0.05,
) -> Scene:
    alpha = proportion("alpha", alpha, 0.05)
    tied = tie(result, data)
    check_grouped(result, group)
    groups = tied.groups
    if group is not None:
        groups = [groups[place] for place in look_up("group", group, [g.key for g in groups])]
    series = choose_series(labels_of_series(tied.layout), components)
    return Scene(tied, series, make_track(tied.layout, groups, tied.by, x), alpha)
