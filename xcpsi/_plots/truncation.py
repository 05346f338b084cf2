"""One test: the stretches that it compares, and the null density that selection leaves."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from xcpsi._checks import whole_number
from xcpsi._core.types import Floats
from xcpsi._engine.dispatch import truncation
from xcpsi._engine.job import Job, Pair, Truncation
from xcpsi._engine.window.tasks import places_in_array
from xcpsi._labelled.reading.ties import Tied, tie
from xcpsi._labelled.replay import prepared_again
from xcpsi._labelled.results.schema import STRETCHES
from xcpsi._plots.compared_stretches import draw_stretches
from xcpsi._plots.forest import place_names
from xcpsi._plots.pairs import choose_series, labels_of_series, series_names
from xcpsi._plots.style import AS_TYPED, NEUTRAL, NOT_SIGNIFICANT, SIGNIFICANT, legend_above
from xcpsi._warn import listing

_REGION_COLOR = "0.9"
_BEYOND: dict[str, Any] = {"color": SIGNIFICANT, "alpha": 0.12, "linewidth": 0}


def plot_truncation(
    result: xr.Dataset,
    data: xr.DataArray | xr.Dataset,
    changepoint: int,
    component: Any,
    ax: Axes | Sequence[Axes] | None,
) -> PolyCollection:
    if not (ax is None or isinstance(ax, Axes) or np.shape(np.asarray(ax, dtype=object)) == (2,)):
        raise ValueError(f"ax={ax!r} is not one Axes or a pair. Make two with plt.subplots(1, 2).")
    tied = tie(result, data, needs_inference=True)
    pair = _chosen_pair(tied, changepoint, component)
    prepared = prepared_again(tied)
    if not set(STRETCHES) <= set(pair):
        pair |= _released_stretches(prepared.job, pair["location"])
    limit = abs(pair["effect"]) + 4 * pair["std_error"]
    problem, index = divmod(pair["series"], tied.layout.shape[1])
    test, by_bound = None, pair.get("by_bound") == 1
    if tied.is_whole:  # The other series take part in the selection.
        bounded = tuple(int(pair[name]) for name in STRETCHES) if by_bound else None
        wanted = Pair(problem, pair["location"], index, bounded)
        test = truncation(prepared.job, prepared.runner, wanted, (-limit, limit))
    if test is None or abs(test.effect - pair["effect"]) > 1e-6 * pair["std_error"]:
        raise ValueError(
            "The result does not come from this data. Pass the whole array that was analysed."
        )

    if ax is None:
        ax = plt.subplots(1, 2, figsize=(12, 4.8), layout="constrained")[1]
    *others, last = [ax] if isinstance(ax, Axes) else ax
    for other in others:
        draw_stretches(other, tied, pair)
    shape = _draw_test(last, test, limit, by_bound)
    compared = (
        "mean of points {after_start}:{after_stop} minus that of {before_start}:{before_stop}"
    )
    kind = "" if test.limits is None else " (by the bound)" if by_bound else " (conditional)"
    verdicts = f"selective p = {pair['p_value']:.2g}{kind}, naive p = {pair['p_naive']:.2g}"
    last.set_xlabel(f"{compared.format(**pair)}\n{pair['name']}\n{verdicts}", **AS_TYPED)
    return shape


def _chosen_pair(tied: Tied, changepoint: int, component: Any) -> dict[str, Any]:
    labels = labels_of_series(tied.layout)
    names, changes = series_names(labels), tied.reading.changes()[tied.pairs.index]
    at_change = tied.pairs[changes == whole_number("changepoint", changepoint, 0)]
    chosen = at_change[at_change["series"].isin(choose_series(labels, component, "component"))]
    if len(chosen) != 1:
        selected = listing(names[series] for series in at_change["series"])
        raise ValueError(
            f"changepoint={changepoint} and component={component!r} must name one selected pair. "
            f"At that change point, {selected or 'nothing'} is selected; see result.cpsi.table()."
        )
    pair = chosen.to_dict("records")[0]
    place = place_names(tied.reading)[chosen.index[0]]
    return pair | {"name": f"{names[pair['series']]} {place}".strip()}


def _released_stretches(job: Job, location: int) -> dict[str, int]:
    """Format 1 does not hold them, but they follow from its window."""
    sequence = next(sequence for sequence in job.sequences if location in sequence.points)
    place = np.searchsorted(sequence.points, [location])
    return {name: int(at[0]) for name, at in places_in_array(sequence, place).items()}


def _draw_test(ax: Axes, test: Truncation, limit: float, by_bound: bool) -> PolyCollection:
    shape = _draw_densities(ax, test.region, test.std_error, limit)
    ax.axvline(test.effect, color=SIGNIFICANT, linewidth=1.8)
    ax.set(xlim=(-limit, limit), ylim=(0, 1.08), ylabel="density, relative to its peak")
    entries: dict[str, Artist] = {
        "if nothing changes": Line2D([], [], color=NEUTRAL, linestyle="--")
    }
    if by_bound:
        assert test.limits is not None
        for edge, end in zip(test.limits, (-limit, limit), strict=True):
            ax.axvspan(edge, max(edge, end, key=abs), **_BEYOND)
        entries["beyond the bound (p < 0.05)"] = Patch(**_BEYOND)
    else:
        entries["effects that would be selected"] = Patch(color=_REGION_COLOR)
        entries["if nothing changes, given selection"] = Patch(color=NOT_SIGNIFICANT, alpha=0.7)
    entries["observed"] = Line2D([], [], color=SIGNIFICANT, linewidth=1.8)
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
