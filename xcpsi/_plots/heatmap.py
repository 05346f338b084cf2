"""A cohort as an image, with the significant pairs marked."""

from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from xcpsi._core.arrays import median_of_observed
from xcpsi._core.types import Floats
from xcpsi._plots.scene import Scene
from xcpsi._plots.style import AS_TYPED, NEUTRAL, legend_above, symbol

# Beyond this many significant pairs, triangles would hide the image.
_MOST_TRIANGLES = 250


def draw_heatmap(ax: Axes, scene: Scene, is_fitted: bool) -> AxesImage:
    _, data, fitted = scene.pixels()
    pixels = fitted if is_fitted else data
    title = f"{scene.analysed_title}, fitted" if is_fitted else scene.analysed_title
    if (spreads := _own_spreads(data)) is not None:
        pixels, data = ((v - median_of_observed(v)[:, None]) / spreads for v in (pixels, data))
        title = "standard deviations\nfrom the row's median"
    bounds = scene.track.bounds
    image = ax.imshow(
        pixels,
        **_colours(pixels, data),
        aspect="auto",
        extent=(bounds[0], bounds[-1], len(pixels) - 0.5, -0.5),
        # Thin rows are averaged, as the nearest pixel would skip some of them.
        interpolation="nearest" if len(pixels) <= 200 else "antialiased",
    )
    bar = ax.figure.colorbar(image, ax=ax, extend="both", pad=0.015, fraction=0.03, aspect=30)
    bar.set_label(title, **AS_TYPED)
    if scene.pairs["counts"].sum() <= _MOST_TRIANGLES:
        entries = _mark_pairs(ax, scene)
    else:
        entries = _tick_pairs(ax, scene, is_fitted)
    missing = "missing" if scene.raw_values is None or is_fitted else "missing or skipped"
    legend_above(ax, entries | ({missing: symbol("s", "0.8")} if np.isnan(pixels).any() else {}))
    return image


def _colours(pixels: Floats, data: Floats) -> dict[str, Any]:
    """Red and blue about zero, unless nearly all of the `data` lies on one side of it."""
    low, high = _range_of(pixels)
    least, greatest = _range_of(data)
    name = "YlGnBu"
    if least < 0 < greatest:
        name, limit = "RdBu_r", max(-low, high) or 1.0
        low, high = -limit, limit
    elif low == high:
        low, high = least, greatest
    return {"cmap": matplotlib.colormaps[name].with_extremes(bad="0.8"), "vmin": low, "vmax": high}


def _range_of(pixels: Floats) -> Floats:
    """Without the few extremes that would make all else pale."""
    known = pixels[np.isfinite(pixels)]
    return np.quantile(known, [0.005, 0.995]) if len(known) else np.zeros(2)


def _own_spreads(pixels: Floats) -> Floats | None:
    """Each row's spread; None for rows around zero and alike, as log-ratios are."""
    rows = pd.DataFrame(pixels.T)
    centres, spreads = rows.median(), rows.std().where(lambda spread: spread > 0)
    if (
        spreads.max() > 10 * spreads.median()
        or spreads.min() < spreads.median() / 10
        or centres.abs().median() > 3 * spreads.median()
    ):
        return spreads.fillna(1).to_numpy()[:, None]
    return None


def _mark_pairs(ax: Axes, scene: Scene) -> dict[str, Any]:
    pairs = scene.pairs
    area = np.clip(1200 / len(scene.series), 4, 45)
    significant = pairs["counts"]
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
            some["x"],
            some["row"],
            size,
            color,
            marker=marker,
            edgecolors="white",
            linewidths=size / 80,
            zorder=3,
        )
    return {
        name: symbol(kind[0], kind[1], markersize=3 if kind[0] == "o" else 6)
        for name, kind in kinds.items()
    }


def _tick_pairs(ax: Axes, scene: Scene, is_fitted: bool) -> dict[str, Any]:
    """A hairline across its row for each of many changes; the colours beside it tell the sign."""
    pairs = scene.pairs[scene.pairs["counts"]]
    kind = "selected" if scene.verdict is None else f"with {scene.verdict} < {scene.alpha:g}"
    if is_fitted:  # The edges of the colours are the changes.
        return {f"cut at the {len(pairs):,} changes {kind}": symbol("", "none")}
    ax.vlines(pairs["x"], pairs["row"] - 0.5, pairs["row"] + 0.5, "black", linewidth=0.9)
    return {f"{len(pairs):,} changes {kind}": symbol("|", "black", markersize=8)}
