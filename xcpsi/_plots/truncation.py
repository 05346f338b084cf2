"""One test: the null density, the region that selection leaves of it, and the observation."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from xcpsi._checks import whole_number
from xcpsi._core.types import Floats
from xcpsi._engine.dispatch import truncation
from xcpsi._engine.job import Pair
from xcpsi._labelled.replay import prepared_again
from xcpsi._labelled.ties import tie
from xcpsi._plots.forest import place_names
from xcpsi._plots.pairs import choose_series, labels_of_series, series_names
from xcpsi._plots.style import (
    AS_TYPED,
    NEUTRAL,
    NOT_SIGNIFICANT,
    SIGNIFICANT,
    axes_or_new,
    legend_above,
)
from xcpsi._warn import listing

_REGION_COLOR = "0.9"


def plot_truncation(
    result: xr.Dataset,
    data: xr.DataArray | xr.Dataset,
    changepoint: int,
    component: Any,
    ax: Axes | None,
) -> PolyCollection:
    tied = tie(result, data, needs_inference=True)
    layout, labels = tied.layout, labels_of_series(tied.layout)
    names, changes = series_names(labels), tied.reading.changes()[tied.pairs.index]
    at_change = tied.pairs[changes == whole_number("changepoint", changepoint, 0)]
    chosen = at_change[at_change["series"].isin(choose_series(labels, component, "component"))]
    if len(chosen) != 1:
        selected = listing(names[series] for series in at_change["series"])
        raise ValueError(
            f"changepoint={changepoint} and component={component!r} must name one selected pair. "
            f"At that change point, {selected or 'nothing'} is selected; see result.cpsi.table()."
        )
    row = chosen.to_dict("records")[0]
    limit = abs(row["effect"]) + 4 * row["std_error"]
    problem, index = divmod(row["series"], layout.shape[1])
    prepared = prepared_again(tied)
    job, runner = prepared.job, prepared.runner
    test = truncation(job, runner, Pair(problem, row["location"], index), (-limit, limit))
    if (
        test is None
        or not tied.is_whole
        or abs(test.effect - row["effect"]) > 1e-6 * row["std_error"]
    ):
        raise ValueError(
            "The result does not come from this data. Pass the array that was analysed."
        )

    ax = axes_or_new(ax, 8, 4)
    shape = _draw_densities(ax, test.region, test.std_error, limit)
    ax.axvline(test.effect, color=SIGNIFICANT, linewidth=1.8)
    ax.set(xlim=(-limit, limit), ylim=(0, 1.08), ylabel="density, relative to its peak")
    where = f"{names[row['series']]} {place_names(tied.reading)[chosen.index[0]]}".strip()
    verdicts = f"selective p = {row['p_value']:.2g}, naive p = {row['p_naive']:.2g}"
    ax.set_xlabel(f"mean after minus mean before\n{where}.  {verdicts}", **AS_TYPED)
    entries = {
        "if nothing changes": Line2D([], [], color=NEUTRAL, linestyle="--"),
        "effects that would be selected": Patch(color=_REGION_COLOR),
        "if nothing changes, given selection": Patch(color=NOT_SIGNIFICANT, alpha=0.7),
        "observed": Line2D([], [], color=SIGNIFICANT, linewidth=1.8),
    }
    legend_above(ax, entries, n_columns=2)
    return shape


def _draw_densities(ax: Axes, region: Floats, std_error: float, limit: float) -> PolyCollection:
    everywhere = np.union1d(np.linspace(-limit, limit, 400), np.linspace(-4, 4, 200) * std_error)
    ax.plot(
        everywhere, np.exp(-np.square(everywhere / std_error) / 2), color=NEUTRAL, linestyle="--"
    )
    nearest = np.abs(np.clip(0, *region.T)).min(initial=limit)
    # The density falls steeply from an edge in the tail, so the grid is finest at the edges.
    grid = (1 - np.cos(np.linspace(0, np.pi, 400))) / 2
    outlines = []
    for low, high in region:
        ax.axvspan(low, high, color=_REGION_COLOR, linewidth=0, zorder=0)
        x = low + (high - low) * grid
        density = np.exp((nearest**2 - x**2) / (2 * std_error**2))
        outlines.append(np.column_stack([[low, *x, high], [0, *density, 0]]))
    shape = PolyCollection(outlines, color=NOT_SIGNIFICANT, alpha=0.7)
    ax.add_collection(shape)
    return shape
