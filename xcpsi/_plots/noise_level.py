"""The noise's level along the sequence, with the points that were skipped."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from xcpsi._core.types import Floats, Ints
from xcpsi._engine.noise.checking import NoiseCheck
from xcpsi._plots.binning import reduce_bins
from xcpsi._plots.scene import Scene
from xcpsi._plots.style import NEUTRAL, PALETTE, SKIPPED, legend_above, symbol
from xcpsi._plots.track import draw_axis

_MOST_BINS = 150
_FEWEST_POINTS = 30  # of a bin, which gives one series' level to about 15%


def draw_level(ax: Axes, scene: Scene, check: NoiseCheck) -> None:
    """Up to 8 series one by one, in the colours of the variogram; more as their median."""
    track = scene.track
    step = max(len(track.x) // _MOST_BINS, _FEWEST_POINTS)
    group_starts = np.searchsorted(track.x, track.bounds[:-1])
    sizes = np.diff(group_starts, append=len(track.x))
    starts = np.concatenate(
        [
            first + np.linspace(0, size, max(size // step, 1), endpoint=False).astype(np.int64)
            for first, size in zip(group_starts, sizes, strict=True)
        ]
    )
    edges = np.append(track.x[starts], track.x[-1])
    bins = np.searchsorted(starts, track.places[check.points], "right") - 1
    observed, modelled = (
        _root_mean_squares(values, bins, len(starts)) for values in (check.jumps, check.levels)
    )
    centres, entries = (edges[1:] + edges[:-1]) / 2, dict[str, Any]()
    colors = PALETTE if 1 < len(observed) <= len(PALETTE) else [NEUTRAL]
    suffix = ", median component" if len(observed) > len(PALETTE) else ""
    if suffix:
        ax.fill_between(centres, *observed.quantile([0.25, 0.75]).to_numpy(), color="0.88", lw=0)
        observed, modelled = (frame.median().to_frame().T for frame in (observed, modelled))
    for points, curve, color in zip(observed.to_numpy(), modelled.to_numpy(), colors, strict=False):
        ax.plot(centres, points, "o", color=color, markersize=3)
        ax.stairs(curve, edges, baseline=None, color=color, linewidth=1.2)
    entries[f"data, from successive differences{suffix}"] = symbol("o", NEUTRAL, markersize=3)
    entries["model"] = Line2D([], [], color=NEUTRAL)
    ax.set(
        ylim=(0, max(1.05 * ax.get_ylim()[1], 1.5)),
        ylabel="noise level, relative to\nthe model's overall",
    )
    entries |= _draw_skipped(ax, scene, starts, edges)
    draw_axis(ax, track, scene.tied.by)
    legend_above(ax, entries)


def _root_mean_squares(values: Floats, bins: Ints, n_bins: int) -> pd.DataFrame:
    """(series, bins); NaN outside the sample."""
    return np.sqrt(pd.DataFrame(np.square(values).T).groupby(bins).mean().reindex(range(n_bins)).T)


def _draw_skipped(ax: Axes, scene: Scene, starts: Ints, edges: Floats) -> dict[str, Any]:
    if scene.raw_values is None:
        return {"no points skipped": symbol("", "none")}
    n_raw, n_kept = (
        reduce_bins(values, scene.series, scene.track.points, starts).n_observed.sum(axis=0)
        for values in (scene.raw_values, scene.values)
    )
    shares = (n_raw - n_kept) / np.maximum(n_raw, 1)
    beside = ax.twinx()
    beside.stairs(shares, edges, fill=True, color=SKIPPED, alpha=0.7)
    # The bars keep to the lower part, under the levels.
    beside.set(ylim=(0, 2.5 * max(shares.max(), 0.01)), ylabel="share skipped")
    beside.set_yticks(
        [tick for tick in beside.get_yticks() if tick <= min(beside.get_ylim()[1], 1)]
    )
    beside.yaxis.set_major_formatter(PercentFormatter(1))
    n_skipped = int((n_raw - n_kept).sum())
    return {
        f"skipped: {n_skipped:,} of {int(n_raw.sum()):,} points": Patch(color=SKIPPED, alpha=0.7)
    }
