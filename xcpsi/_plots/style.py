"""Colours, axes and text that the figures share."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

# Okabe and Ito's colours, which every kind of colour vision tells apart.
SIGNIFICANT, NOT_SIGNIFICANT, NEUTRAL = "#D55E00", "#0072B2", "#555555"
RISE, FALL, SKIPPED, DATA = "#B2182B", "#2166AC", "#CC79A7", "#8C8C8C"
BACKGROUND = "#009E73"
PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
# A user's label is no formula, even if it has dollar signs.
AS_TYPED: dict[str, Any] = {"parse_math": False}
_MOST_ROW_LABELS = 50


def axes_or_new(ax: Axes | None, width: float, height: float) -> Axes:
    if ax is not None:
        return ax
    return plt.subplots(figsize=(width, height), layout="constrained")[1]


def label_rows(ax: Axes, names: Sequence[str]) -> None:
    """Row 0 at the top. Of many rows, evenly spaced ones are named."""
    rows = range(0, len(names), max(1, -(-len(names) // _MOST_ROW_LABELS)))
    size = "small" if len(rows) <= 25 else "x-small"
    ax.set_yticks(rows, [names[row] for row in rows], fontsize=size, **AS_TYPED)
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)


def symbol(marker: str, color: str, **style: Any) -> Line2D:
    return Line2D([], [], marker=marker, color=color, linestyle="none", **style)


def legend_above(ax: Axes, entries: dict[str, Any], n_columns: int = 4) -> None:
    legend = ax.legend(
        entries.values(),
        ["label"] * len(entries),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=n_columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0.1,
    )
    # Set afterwards, as matplotlib hides the labels that start with an underscore.
    for text, label in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, **AS_TYPED)


def note_no_changes(ax: Axes) -> None:
    ax.set_title("No changes", loc="right", fontsize="small")
