"""The data with its changes: what is shown, and in which form."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xcpsi._checks import check_choice, proportion
from xcpsi._labelled.ties import tie
from xcpsi._plots.heatmap import draw_heatmap
from xcpsi._plots.pairs import (
    check_grouped,
    choose_series,
    labels_of_series,
    look_up,
    series_names,
    verdict_name,
)
from xcpsi._plots.scene import Scene
from xcpsi._plots.style import AS_TYPED, axes_or_new, label_rows, note_no_changes
from xcpsi._plots.traces import draw_traces
from xcpsi._plots.track import draw_axis, make_track

_MOST_TRACES = 12


def plot_overview(
    result: xr.Dataset,
    data: xr.DataArray | xr.Dataset,
    kind: str,
    group: Any,
    components: Any,
    x: str | None,
    alpha: float,
    ax: Axes | None,
) -> Any:
    check_choice("kind", kind, ("auto", "traces", "heatmap"))
    proportion("alpha", alpha, 0.05)
    tied = tie(result, data)
    check_grouped(result, group)
    layout, by, groups = tied.layout, tied.by, tied.groups
    if group is not None:
        groups = [groups[place] for place in look_up("group", group, [g.key for g in groups])]
    labels, track = labels_of_series(layout), make_track(layout, groups, by, x)
    series = choose_series(labels, components)

    pairs = tied.pairs.assign(_verdict=tied.pairs["verdict"])
    row_of_series = np.full(layout.shape[0] * layout.shape[1], -1)
    row_of_series[series] = np.arange(len(series))
    pairs["_row"] = row_of_series[pairs["series"]]
    pairs["_x"] = track.x_of_changes(pairs["location"].to_numpy(int))
    pairs = pairs[(pairs["_row"] >= 0) & pairs["_x"].notna()]
    values = layout.values().reshape(-1, layout.shape[2])
    verdict = verdict_name(tied.reading)
    units = f" [{layout.data.attrs['units']}]" if "units" in layout.data.attrs else ""
    title = f"{layout.data.attrs.get('long_name', layout.data.name or 'value')}{units}"
    scene = Scene(values, series, track, pairs, verdict, alpha, title)

    as_traces = kind == "traces" or (kind == "auto" and len(series) <= _MOST_TRACES)
    ax = axes_or_new(ax, 11, min(1.8 + len(series) * (0.6 if as_traces else 0.16), 9))
    drawn = draw_traces(ax, scene) if as_traces else draw_heatmap(ax, scene)
    names = series_names(labels) if labels else [title]
    label_rows(ax, [names[index] for index in series])
    ax.set_ylabel(", ".join(labels), **AS_TYPED)
    draw_axis(ax, track, by)
    if pairs.empty:
        note_no_changes(ax)
    return drawn
