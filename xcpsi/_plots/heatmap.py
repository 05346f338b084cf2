"""A cohort as an image, with the significant pairs marked."""

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from xcpsi._core.types import Floats
from xcpsi._plots.binning import N_PIXELS, reduce_bins
from xcpsi._plots.scene import Scene
from xcpsi._plots.style import AS_TYPED, NEUTRAL, legend_above, symbol


def draw_heatmap(ax: Axes, scene: Scene) -> AxesImage:
    pixels, title = _comparable(_pixels(scene), scene.value_title)
    sizes = np.abs(pixels[np.isfinite(pixels)])
    limit = (np.quantile(sizes, 0.995) if len(sizes) else 0) or 1.0
    bounds = scene.track.bounds
    image = ax.imshow(
        pixels,
        matplotlib.colormaps["RdBu_r"].with_extremes(bad="0.8"),
        vmin=-limit,
        vmax=limit,
        aspect="auto",
        extent=(bounds[0], bounds[-1], len(pixels) - 0.5, -0.5),
        # Thin rows are averaged, as the nearest pixel would skip some of them.
        interpolation="nearest" if len(pixels) <= 200 else "antialiased",
    )
    bar = ax.figure.colorbar(image, ax=ax, extend="both", pad=0.015, fraction=0.03, aspect=30)
    bar.set_label(title, **AS_TYPED)
    _mark_pairs(ax, scene, has_gaps=len(sizes) < pixels.size)
    return image


def _pixels(scene: Scene) -> Floats:
    """The mean of the points in each pixel, or the nearest point if it has none."""
    track = scene.track
    edges = np.linspace(track.bounds[0], track.bounds[-1], N_PIXELS + 1)
    starts = np.unique(np.searchsorted(track.x, edges[:-1]).clip(max=len(track.x) - 1))
    means = reduce_bins(scene.values, scene.series, track.points, starts).mean
    nearest = np.searchsorted((track.x[1:] + track.x[:-1]) / 2, (edges[1:] + edges[:-1]) / 2)
    return means[:, np.searchsorted(starts, nearest, "right") - 1]


def _comparable(pixels: Floats, title: str) -> tuple[Floats, str]:
    """Rows around zero and of like spread, as log-ratios are, keep their values."""
    rows = pd.DataFrame(pixels.T)
    centres, spreads = rows.median(), rows.std().where(lambda spread: spread > 0)
    if (
        spreads.max() > 10 * spreads.median()
        or spreads.min() < spreads.median() / 10
        or centres.abs().median() > 3 * spreads.median()
    ):
        scaled = ((rows - centres) / spreads.fillna(1)).to_numpy().T
        return scaled, "standard deviations from the row's median"
    return pixels, title


def _mark_pairs(ax: Axes, scene: Scene, has_gaps: bool) -> None:
    pairs = scene.pairs
    area = np.clip(1200 / len(scene.series), 4, 45)
    significant = pairs["_verdict"] < scene.alpha
    if scene.verdict is None:
        kinds = {"selected": ("D", "black", area / 2, pairs)}
    else:
        level = f"{scene.verdict} < {scene.alpha:g}"
        kinds = {
            f"rise, {level}": ("^", "black", area, pairs[significant & (pairs["effect"] > 0)]),
            f"fall, {level}": ("v", "black", area, pairs[significant & (pairs["effect"] <= 0)]),
            "selected, not significant": ("o", NEUTRAL, area / 5, pairs[~significant]),
        }
    for marker, color, size, some in reversed(kinds.values()):
        ax.scatter(
            some["_x"],
            some["_row"],
            size,
            color,
            marker=marker,
            edgecolors="white",
            linewidths=size / 80,
            zorder=3,
        )
    entries = {
        name: symbol(kind[0], kind[1], markersize=3 if kind[0] == "o" else 6)
        for name, kind in kinds.items()
    }
    legend_above(ax, entries | ({"missing": symbol("s", "0.8")} if has_gaps else {}))
