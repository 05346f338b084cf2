"""The two stretches that one test compares, in their surroundings."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from xcpsi._labelled.reading.analysed import background_values
from xcpsi._labelled.reading.ties import Tied
from xcpsi._labelled.results.schema import STRETCHES
from xcpsi._plots.scene import Scene
from xcpsi._plots.style import AS_TYPED, DATA, PALETTE, SIGNIFICANT, SKIPPED, legend_above, symbol
from xcpsi._plots.track import draw_axis, make_track

_COLORS = {"before": PALETTE[2], "after": PALETTE[4]}
_LEAST_CONTEXT = 10  # points on each side, so that a short stretch is seen against its neighbours


def draw_stretches(ax: Axes, tied: Tied, pair: dict[str, Any]) -> None:
    group = next(group for group in tied.groups if pair["location"] in group.points)
    first, *_, stop = np.searchsorted(group.points, [pair[name] for name in STRETCHES])
    context = max((stop - first) // 4, _LEAST_CONTEXT)
    near = group._replace(points=group.points[max(first - context, 0) : stop + context])
    track = make_track(tied.layout, [near], tied.by, None)
    scene, points = Scene(tied, np.array([pair["series"]]), track, 0.05), track.points
    values = np.asarray(scene.values[pair["series"]][points], dtype=float)
    size = np.clip(1500 / len(points), 3, 18)
    ax.scatter(track.x, values, size, DATA, linewidths=0)

    entries: dict[str, Any] = {}
    for side, color in _COLORS.items():
        inside = (points >= pair[f"{side}_start"]) & (points < pair[f"{side}_stop"])
        used = inside & ~np.isnan(values)
        # The band reaches half-way to the neighbouring points, so that one point has a width.
        edges = np.concatenate(
            [track.bounds[:1], (track.x[1:] + track.x[:-1]) / 2, track.bounds[1:]]
        )
        left, right = edges[:-1][inside][0], edges[1:][inside][-1]
        ax.axvspan(left, right, color=color, alpha=0.15, linewidth=0)
        ax.scatter(track.x[used], values[used], size, color, linewidths=0)
        ax.hlines(values[used].mean(), left, right, "black", linewidth=1.6)
        count = f"{used.sum():,} point{'s' * int(used.sum() != 1)}"
        entries[f"stretch {side}: {count}"] = Patch(color=color)
    ax.axvline(track.x_of_changes(np.array([pair["location"]]))[0], color=SIGNIFICANT, linewidth=1)
    entries["mean"] = Line2D([], [], color="black", linewidth=1.6)
    entries["change"] = Line2D([], [], color=SIGNIFICANT, linewidth=1)
    if scene.raw_values is not None:
        raw = np.asarray(scene.raw_values[pair["series"]][points], dtype=float)
        if (taken := background_values(tied)) is not None:
            raw = raw - np.asarray(taken.reshape(scene.values.shape)[pair["series"]][points])
        if (skipped := np.isnan(values) & ~np.isnan(raw)).any():
            shown = raw[skipped].clip(np.nanmin(values), np.nanmax(values))
            ax.scatter(track.x[skipped], shown, 20, SKIPPED, marker="x", linewidths=1)
            entries["skipped"] = symbol("x", SKIPPED, markersize=5)
    ax.set_ylabel(scene.analysed_title, **AS_TYPED)
    draw_axis(ax, track, tied.by)
    legend_above(ax, entries, n_columns=3)
