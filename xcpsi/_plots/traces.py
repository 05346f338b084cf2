"""Stacked traces, with a ring for the naive verdict and a dot for the selective one."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from xcpsi._core.types import Floats
from xcpsi._plots.binning import N_PIXELS, reduce_bins
from xcpsi._plots.scene import Scene
from xcpsi._plots.style import NEUTRAL, NOT_SIGNIFICANT, SIGNIFICANT, legend_above, symbol

_LANE = 0.9
_MOST_RANGES = 25


def draw_traces(ax: Axes, scene: Scene) -> list[Line2D]:
    x, heights = _curves(scene)
    least, greatest = np.fmin.reduce(heights, axis=1), np.fmax.reduce(heights, axis=1)
    spans = np.where(greatest > least, greatest - least, 1)[:, None]
    rows = np.arange(len(heights))
    lanes = rows[:, None] - _LANE * (heights - (least + greatest)[:, None] / 2) / spans
    lines = ax.plot(x, lanes.T, color=NEUTRAL, linewidth=0.7 if len(x) < N_PIXELS else 0.4)
    if len(rows) <= _MOST_RANGES:  # Each lane has its own scale, so the ranges are stated.
        ranges = [_range_text(*ends) for ends in zip(least, greatest, strict=True)]
        beside = ax.secondary_yaxis("right")
        beside.set_yticks(rows, ranges, fontsize="x-small", color=NEUTRAL)
        beside.tick_params(length=0)
    _mark_pairs(ax, scene)
    return lines


def _range_text(least: float, greatest: float) -> str:
    if not greatest > least:
        return "empty" if np.isnan(least) else f"{least:g}"
    size = max(abs(least), abs(greatest))
    digits = 2 + max(0, int(np.log10(size / (greatest - least)) + 1))
    digits = max(digits, len(str(int(size)))) if size < 1e6 else digits
    return f"{least:.{digits}g} to {greatest:.{digits}g}"


def _curves(scene: Scene) -> tuple[Floats, Floats]:
    """The points, or for a long series each pixel's extremes, broken between groups."""
    track = scene.track
    step = max(1, len(track.x) // N_PIXELS)
    borders = np.searchsorted(track.x, track.bounds[1:-1])
    starts = np.union1d(np.arange(0, len(track.x), step), borders)
    bins = reduce_bins(scene.values, scene.series, track.points, starts)
    x, heights = track.x[starts], bins.mean
    if step > 1:
        x = np.repeat(x, 2)
        heights = np.stack([bins.least, bins.greatest], axis=2).reshape(len(heights), -1)
    breaks = np.searchsorted(x, track.bounds[1:-1])
    return np.insert(x, breaks, np.nan), np.insert(heights, breaks, np.nan, axis=1)


def _mark_pairs(ax: Axes, scene: Scene) -> None:
    pairs, alpha = scene.pairs, scene.alpha
    x, y = pairs["_x"], pairs["_row"]
    ax.vlines(x.unique(), 0, 1, "0.85", linewidth=0.8, zorder=0, transform=ax.get_xaxis_transform())
    area = np.clip(3000 / max(len(scene.series), x.nunique()), 25, 130)
    if scene.verdict is None:
        ax.scatter(x, y, area / 2, "black", marker="D", zorder=3)
        legend_above(ax, {"selected": symbol("D", "black")})
        return
    naive, selective = (
        np.where(pairs[name] < alpha, SIGNIFICANT, NOT_SIGNIFICANT)
        for name in ("p_naive", "_verdict")
    )
    ax.scatter(x, y, area, "white", edgecolors=list(naive), linewidths=area / 75, zorder=3)
    ax.scatter(x, y, area / 3.5, selective, linewidths=0, zorder=4)
    ring = {"markerfacecolor": "none", "markersize": 10, "markeredgewidth": 1.6}
    entries = {
        f"naive p < {alpha:g}": symbol("o", SIGNIFICANT, **ring),
        f"naive p ≥ {alpha:g}": symbol("o", NOT_SIGNIFICANT, **ring),
        f"{scene.verdict} < {alpha:g}": symbol("o", SIGNIFICANT),
        f"{scene.verdict} ≥ {alpha:g}": symbol("o", NOT_SIGNIFICANT),
    }
    legend_above(ax, entries)
