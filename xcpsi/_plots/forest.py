"""The effects with their selective confidence intervals."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from xcpsi._checks import proportion
from xcpsi._labelled.groups import label_key
from xcpsi._labelled.schema import Recorded, recorded_layout
from xcpsi._plots.pairs import (
    by_preference,
    check_grouped,
    choose_series,
    pair_table,
    series_labels,
    series_names,
    verdict_name,
)
from xcpsi._plots.style import (
    AS_TYPED,
    NEUTRAL,
    NOT_SIGNIFICANT,
    SIGNIFICANT,
    axes_or_new,
    label_rows,
    legend_above,
    note_no_changes,
    symbol,
)


def plot_forest(
    result: xr.Dataset, group: Any, components: Any, alpha: float, ax: Axes | None
) -> LineCollection:
    proportion("alpha", alpha, 0.05)
    check_grouped(result, group)
    pairs, names = _chosen_pairs(result, group, components)
    ax = axes_or_new(ax, 8, min(1.8 + 0.2 * len(pairs), 10))
    effect, low, high = (pairs[name].to_numpy(float) for name in ("effect", "ci_low", "ci_high"))
    # An interval may be very long or endless, so the axis follows the effects.
    reach = 4 * pairs["std_error"].to_numpy(float)
    left = np.minimum(np.maximum(low, effect - 2 * reach), effect - reach / 4).min(initial=0)
    right = np.maximum(np.minimum(high, effect + 2 * reach), effect + reach / 4).max(initial=0)
    margin = 0.03 * (right - left) or 1

    rows, area = np.arange(len(pairs)), np.clip(1500 / max(len(pairs), 1), 3, 28)
    significant = pairs["_verdict"].to_numpy(float) < alpha
    colors = np.where(significant, SIGNIFICANT, NOT_SIGNIFICANT)
    ax.axvline(0, color=NEUTRAL, linewidth=0.8)
    intervals = ax.hlines(
        rows,
        low.clip(left, right),
        high.clip(left, right),
        list(colors),
        linewidth=np.sqrt(area) / 4,
    )
    ax.scatter(
        effect,
        rows,
        area,
        np.where(significant, colors, "white"),
        edgecolors=list(colors),
        zorder=3,
    )
    for beyond, end, marker in ((low < left, left, "<"), (high > right, right, ">")):
        ax.scatter(np.full(beyond.sum(), end), rows[beyond], area, colors[beyond], marker=marker)

    ax.set_xlim(left - margin, right + margin)
    label_rows(ax, names)
    units = f" [{result['effect'].attrs['units']}]" if "units" in result["effect"].attrs else ""
    level = f"{100 * result.attrs['confidence']:g}%"
    ax.set_xlabel(
        f"mean after minus mean before{units}, with its {level} selective interval", **AS_TYPED
    )
    entries = {
        f"{verdict_name(result)} < {alpha:g}": symbol("o", SIGNIFICANT),
        f"{verdict_name(result)} ≥ {alpha:g}": symbol(
            "o", NOT_SIGNIFICANT, markerfacecolor="white"
        ),
    }
    cut_off = ((low < left) | (high > right)).any()
    legend_above(ax, entries | ({"runs off the axis": symbol(">", NEUTRAL)} if cut_off else {}))
    if pairs.empty:
        note_no_changes(ax)
    return intervals


def _chosen_pairs(
    result: xr.Dataset, group: Any, components: Any
) -> tuple[pd.DataFrame, list[str]]:
    recorded = recorded_layout(result, needs_inference=True)
    dims = [
        dim
        for dim in (*recorded.problem_dims, *recorded.component_dims)
        if recorded.name(dim) in result.dims
    ]
    labels = dict(
        zip(dims, series_labels(result, recorded.names(tuple(dims))).values(), strict=True)
    )
    pairs = pair_table(result, labels)
    pairs = pairs[pairs["_series"].isin(choose_series(labels, components))]
    if group is not None:
        by = recorded.name(result.attrs["by"])
        wanted = [label_key(label) for label in np.ravel(np.array(group, dtype=object))]
        pairs = pairs[pairs[by].map(label_key).isin(wanted)]
    names = series_names(labels)
    places = place_names(result, recorded, pairs)
    return pairs, [
        f"{names[series]}  {place}".strip()
        for series, place in zip(pairs["_series"], places, strict=True)
    ]


def place_names(result: xr.Dataset, recorded: Recorded, pairs: pd.DataFrame) -> list[str]:
    """Where each change lies, in the user's coordinates."""
    dtypes = {name: pairs[name].dtype for name in pairs if f"{name}_before" in pairs}
    names = by_preference(dtypes, recorded.name(recorded.dim), "by" in result.attrs)
    name = next((name for name in names if dtypes[name].kind in "iufmM"), "location")
    if pairs[name].dtype.kind in "iuf":
        places = [f"{value:,.12g}" for value in pairs[name]]
    else:
        places = list(pairs[name].astype(str))
    if "by" not in result.attrs:
        return [f"at {place}" for place in places]
    by = result.attrs["by"]
    groups = pairs[recorded.name(by)]
    return [
        f"on {by} {label_key(label)} at {place}"
        for label, place in zip(groups, places, strict=True)
    ]
