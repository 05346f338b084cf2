"""The data with its changes, in the form that suits the number of series."""

from typing import Any

from matplotlib.axes import Axes

from xcpsi._checks import check_choice
from xcpsi._plots.heatmap import draw_heatmap
from xcpsi._plots.scene import Scene
from xcpsi._plots.style import AS_TYPED, axes_or_new, label_rows, note_no_changes
from xcpsi._plots.traces import draw_traces
from xcpsi._plots.track import draw_axis

_MOST_TRACES = 12


def plot_overview(scene: Scene, kind: str, ax: Axes | None) -> Any:
    check_choice("kind", kind, ("auto", "traces", "heatmap", "fitted"))
    n_rows, layout = len(scene.series), scene.tied.layout
    as_traces = kind == "traces" or (kind == "auto" and n_rows <= _MOST_TRACES)
    ax = axes_or_new(ax, 11, min(2 + n_rows * (0.8 if as_traces else 0.16), 10))
    drawn = draw_traces(ax, scene) if as_traces else draw_heatmap(ax, scene, kind == "fitted")
    label_rows(ax, scene.names)
    ax.set_ylabel(", ".join(layout.series_dims), **AS_TYPED)
    draw_axis(ax, scene.track, scene.tied.by)
    if scene.pairs.empty:
        note_no_changes(ax)
    return drawn
