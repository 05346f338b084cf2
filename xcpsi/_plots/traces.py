"""Stacked traces with their fitted levels, and a mark for the verdict on each change."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import Affine2D

from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._plots.binning import N_PIXELS, Bins, reduce_bins, skipped_in_bins
from xcpsi._plots.scene import Scene
from xcpsi._plots.style import (
    BACKGROUND,
    DATA,
    NEUTRAL,
    NOT_SIGNIFICANT,
    SIGNIFICANT,
    SKIPPED,
    legend_above,
    symbol,
)
from xcpsi._plots.track import Track

# In distances between rows, downwards. The marks have a strip of their own above each trace.
_LANE, _LANE_CENTRE, _STRIP_CENTRE = 0.72, 0.1, -0.37
_MOST_RANGES = 25  # rows, beyond which their ranges would overlap
_MOST_GUIDES = 30  # changes, beyond which lines through all rows are a grey wall


class _Lanes(NamedTuple):
    """Each row's own scale."""

    least: Floats
    greatest: Floats

    def heights(self, values: Floats, rows: Ints) -> Floats:
        """`rows` broadcasts against `values`."""
        spans = np.where(self.greatest > self.least, self.greatest - self.least, 1)
        middles = (self.least + self.greatest) / 2
        return rows + _LANE_CENTRE - _LANE * (values - middles[rows]) / spans[rows]


def draw_traces(ax: Axes, scene: Scene) -> list[Line2D]:
    track = scene.track
    step = max(1, len(track.x) // N_PIXELS)
    starts = np.union1d(np.arange(0, len(track.x), step), track.breaks)
    data = scene.values if scene.background is None else scene.values + scene.background
    bins = reduce_bins(data, scene.series, track.points, starts)
    x, values = _curves(track, bins, starts, step > 1)
    lanes = _Lanes(np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1))
    rows = np.arange(len(values))
    heights = lanes.heights(values, rows[:, None])
    lines = ax.plot(x, heights.T, color=DATA, linewidth=0.7 if len(x) < N_PIXELS else 0.4)
    for line, observed in zip(lines, ~np.isnan(heights), strict=True):
        # A line does not show a point between two gaps.
        around = np.pad(observed, 1)
        if (alone := observed & ~around[:-2] & ~around[2:]).any():
            line.set(marker=".", markersize=2, markevery=alone)
    if len(rows) <= _MOST_RANGES:
        ranges = [_range_text(*ends) for ends in zip(*lanes, strict=True)]
        beside = ax.secondary_yaxis("right")
        beside.set_yticks(rows, ranges, fontsize="x-small", color=NEUTRAL)
        beside.tick_params(length=0)
    entries = _draw_levels(ax, scene, lanes, starts, track.covered(starts, bins.n_observed > 0))
    entries |= _draw_background(ax, scene, lanes, starts, step > 1)
    entries |= _mark_skipped(ax, scene, lanes, starts) | _draw_intervals(ax, scene)
    legend_above(ax, _mark_pairs(ax, scene) | entries)
    return lines


def _range_text(least: float, greatest: float) -> str:
    if not greatest > least:
        return "empty" if np.isnan(least) else f"{least:g}"
    size = max(abs(least), abs(greatest))
    digits = 2 + max(0, int(np.log10(size / (greatest - least)) + 1))
    digits = max(digits, len(str(int(size)))) if size < 1e6 else digits
    return f"{least:.{digits}g} to {greatest:.{digits}g}"


def _curves(track: Track, bins: Bins, starts: Ints, is_binned: bool) -> tuple[Floats, Floats]:
    """The points, or for a long series each pixel's extremes, broken where the track is."""
    x, values, breaks = track.x[starts], bins.mean, np.searchsorted(starts, track.breaks)
    if is_binned:
        x, breaks = np.repeat(x, 2), 2 * breaks
        values = np.stack([bins.least, bins.greatest], axis=2).reshape(len(values), -1)
    return np.insert(x, breaks, np.nan), np.insert(values, breaks, np.nan, axis=1)


def _draw_levels(
    ax: Axes, scene: Scene, lanes: _Lanes, starts: Ints, covered: Bools
) -> dict[str, Any]:
    """Only over the bins that are `covered` by each row's data."""
    track, cuts = scene.track, scene.pairs[scene.pairs["counts"]]
    middles = np.append(track.x[0], (track.x[1:] + track.x[:-1]) / 2)
    steps: list[Floats] = []
    for row, is_covered in enumerate(covered):
        breaks = np.union1d([0, *track.breaks], starts[1:][np.diff(is_covered)])
        firsts = np.union1d(track.places[cuts["location"][cuts["row"] == row]], breaks)
        stops = np.append(firsts[1:], len(track.x))
        # A level runs up to the change, but stops with the data at a break.
        is_break = np.isin(firsts, breaks)
        left = np.where(is_break, track.x[firsts], middles[firsts])
        right = np.where(np.append(is_break[1:], True), track.x[stops - 1], np.roll(left, -1))
        means = scene.fitted_at(track.points[firsts], row)
        heights = lanes.heights(means, np.array(row))
        corners = np.column_stack([np.c_[left, right].ravel(), np.repeat(heights, 2)])
        pieces = np.split(corners, 2 * np.flatnonzero(is_break)[1:])
        steps += compress(pieces, is_covered[np.searchsorted(starts, breaks)])
    ax.add_collection(LineCollection(steps, colors="black", linewidths=1.2, zorder=2.5))
    return {"fitted level": Line2D([], [], color="black", linewidth=1.2)}


def _draw_background(
    ax: Axes, scene: Scene, lanes: _Lanes, starts: Ints, is_binned: bool
) -> dict[str, Any]:
    """With the steps on it."""
    if scene.background is None:
        return {}
    track = scene.track
    bins = reduce_bins(scene.background, scene.series, track.points, starts)
    levels = scene.fitted_at(track.points[starts])
    bins = bins._replace(
        mean=bins.mean + levels, least=bins.least + levels, greatest=bins.greatest + levels
    )
    x, values = _curves(track, bins, starts, is_binned)
    heights = lanes.heights(values, np.arange(len(values))[:, None])
    style: dict[str, Any] = {"color": BACKGROUND, "linewidth": 0.6}
    ax.plot(x, heights.T, zorder=2.1, **style)
    return {"background + level": Line2D([], [], **style)}


def _mark_skipped(ax: Axes, scene: Scene, lanes: _Lanes, starts: Ints) -> dict[str, Any]:
    if scene.raw_values is None:
        return {}
    track = scene.track
    skipped = skipped_in_bins(scene.raw_values, scene.values, scene.series, track.points, starts)
    rows, bins = np.nonzero(~np.isnan(skipped))
    # One that lies beyond the kept points stands at the edge of the lane.
    centres = rows + _LANE_CENTRE
    offsets = np.nan_to_num(lanes.heights(skipped[rows, bins], rows) - centres)
    heights = centres + offsets.clip(-_LANE / 2, _LANE / 2)
    ax.scatter(track.x[starts[bins]], heights, 14, SKIPPED, marker="x", linewidths=0.8, zorder=2.2)
    return {"skipped": symbol("x", SKIPPED, markersize=4)} if len(rows) else {}


def _draw_intervals(ax: Axes, scene: Scene) -> dict[str, Any]:
    """From the point before the least location to the greatest.

    A significant change gets a band over its lane. The others, whose intervals are often very
    long, get a thin line.
    """
    if "location_low" not in scene.pairs:
        return {}
    pairs, track = scene.pairs.dropna(subset="location_low"), scene.track
    low, high = (track.places[pairs[f"location_{end}"].to_numpy(int)] for end in ("low", "high"))
    left, right, rows = track.x[low - 1], track.x[high], pairs["row"].to_numpy()
    top, bottom = _STRIP_CENTRE, _LANE_CENTRE + _LANE / 2
    outlines = np.stack(
        [np.c_[left, left, right, right], rows[:, None] + np.array([top, bottom, bottom, top])], 2
    )
    counts = pairs["counts"].to_numpy()
    bands = PolyCollection(list(outlines[counts]), color=SIGNIFICANT, alpha=0.22, linewidths=0)
    ax.add_collection(bands)
    ax.hlines(
        rows[~counts] + top, left[~counts], right[~counts], NOT_SIGNIFICANT, ":", linewidth=0.9
    )
    return {"interval of the location": Patch(color=SIGNIFICANT, alpha=0.22, linewidth=0)}


def _mark_pairs(ax: Axes, scene: Scene) -> dict[str, Any]:
    """A ring for the naive verdict and a dot for the selective one."""
    pairs, alpha = scene.pairs, scene.alpha
    x, y = pairs["x"], pairs["row"]
    guides = x.unique() if x.nunique() <= _MOST_GUIDES else []
    ax.vlines(guides, 0, 1, "0.85", linewidth=0.8, zorder=0, transform=ax.get_xaxis_transform())
    area = np.clip(1500 / max(len(scene.series), x.nunique()), 22, 70)
    in_strip: dict[str, Any] = {"transform": Affine2D().translate(0, _STRIP_CENTRE) + ax.transData}
    if scene.verdict is None:
        ax.scatter(x, y, area / 2, SIGNIFICANT, marker="D", zorder=3, **in_strip)
        return {"selected": symbol("D", SIGNIFICANT)}
    naive, selective = (
        np.where(pairs[name] < alpha, SIGNIFICANT, NOT_SIGNIFICANT)
        for name in ("p_naive", "verdict")
    )
    ax.scatter(
        x, y, area, "white", edgecolors=list(naive), linewidths=area / 75, zorder=3, **in_strip
    )
    ax.scatter(x, y, area / 3, selective, linewidths=0, zorder=4, **in_strip)
    ring = {"markerfacecolor": "none", "markersize": 10, "markeredgewidth": 1.6}
    return {
        f"{scene.verdict} < {alpha:g}": symbol("o", SIGNIFICANT),
        f"{scene.verdict} ≥ {alpha:g}": symbol("o", NOT_SIGNIFICANT),
        f"naive p < {alpha:g}": symbol("o", SIGNIFICANT, **ring),
        f"naive p ≥ {alpha:g}": symbol("o", NOT_SIGNIFICANT, **ring),
    }
