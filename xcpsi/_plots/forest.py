"""The effects with their selective confidence intervals."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from xcpsi._checks import proportion
from xcpsi._labelled.reading.pair_list import Reading
from xcpsi._labelled.results.schema import INFERENCE
from xcpsi._noise.axes import label_key
from xcpsi._plots.pairs import (
    by_preference,
    check_grouped,
    choose_series,
    label_texts,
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
from xcpsi._tables.rows import typed_column


def plot_forest(
    result: xr.Dataset, group: Any, components: Any, alpha: float, ax: Axes | None
) -> LineCollection:
    proportion("alpha", alpha, 0.05)
    reading = Reading(result, needs_inference=True)
    check_grouped(result, group)
    pairs, names = _chosen_pairs(reading, group, components)
    ax = axes_or_new(ax, 8, min(1.8 + 0.2 * len(pairs), 10))
    effect, low, high = (pairs[name].to_numpy(float) for name in ("effect", "ci_low", "ci_high"))
    # An interval may be very long or endless, so the axis follows the effects.
    reach = 4 * pairs["std_error"].to_numpy(float)
    left = np.minimum(np.maximum(low, effect - 2 * reach), effect - reach / 4).min(initial=0)
    right = np.maximum(np.minimum(high, effect + 2 * reach), effect + reach / 4).max(initial=0)
    margin = 0.03 * (right - left) or 1

    rows, area = np.arange(len(pairs)), np.clip(1500 / max(len(pairs), 1), 3, 28)
    significant = pairs["verdict"].to_numpy(float) < alpha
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
    level = f"{100 * result.attrs['confidence']:g}% " if reading.has_own_settings else ""
    ax.set_xlabel(
        f"mean after minus mean before{units}, with its {level}selective interval", **AS_TYPED
    )
    entries = {
        f"{verdict_name(reading)} < {alpha:g}": symbol("o", SIGNIFICANT),
        f"{verdict_name(reading)} ≥ {alpha:g}": symbol(
            "o", NOT_SIGNIFICANT, markerfacecolor="white"
        ),
    }
    cut_off = ((low < left) | (high > right)).any()
    legend_above(ax, entries | ({"runs off the axis": symbol(">", NEUTRAL)} if cut_off else {}))
    if pairs.empty:
        note_no_changes(ax)
    return intervals


def _chosen_pairs(reading: Reading, group: Any, components: Any) -> tuple[pd.DataFrame, list[str]]:
    """The rows to draw, and their names."""
    texts = {dim: _series_texts(reading, dim) for dim in reading.recorded.series_dims}
    labels = {dim: known for dim, (_, known) in texts.items()}
    series = np.zeros(reading.n_pairs, np.int64)
    for of_pairs, known in texts.values():
        series = series * len(known) + pd.Index(known).get_indexer(of_pairs)
    shown = np.isin(series, choose_series(labels, components))
    if group is not None:
        wanted = [label_key(label) for label in np.ravel(np.array(group, dtype=object))]
        shown &= np.isin(_group_texts(reading), wanted)
    names, places = series_names(labels), place_names(reading)
    columns = {name: reading.column(name).astype(float) for name in INFERENCE}
    pairs = pd.DataFrame(columns).assign(verdict=reading.verdicts())[shown]
    return pairs, [f"{names[series[pair]]}  {places[pair]}".strip() for pair in pairs.index]


def _series_texts(reading: Reading, dim: str) -> tuple[list[str], list[str]]:
    """The label of each pair along a dimension of series, and the labels that may be asked for."""
    name = reading.label_name(dim)
    if reading.covers(name):
        label = reading.result.variables[name]
        texts = label_texts(label)
        of_pairs = reading.of_pairs(xr.Variable(label.dims, np.reshape(texts, label.shape)))
        return of_pairs.tolist(), [*dict.fromkeys(texts)]
    places = reading.places.get(reading.recorded.name(dim), reading.original_places(dim))
    places = np.zeros(reading.n_pairs, np.int64) if places is None else places
    size = reading.result.sizes.get(reading.recorded.name(dim), places.max(initial=0) + 1)
    return [*map(str, places)], [*map(str, range(size))]


def _group_texts(reading: Reading) -> list[str]:
    name = reading.label_name(str(reading.by))
    if name is None:
        raise ValueError(f"The result has lost its coordinate {reading.by!r}. Keep it.")
    return [label_key(label) for label in pd.Index(typed_column(reading, name))]


def place_names(reading: Reading) -> list[str]:
    """Where each change lies, in the user's coordinates."""
    recorded = reading.recorded
    columns = {
        original: pd.Index(typed_column(reading, name))
        for original, label in recorded.labels.items()
        if recorded.dim in label.dims and original != reading.by
        if reading.covers(name := reading.label_name(original))
    }
    dtypes = {name: column.dtype for name, column in columns.items()}
    names = by_preference(dtypes, recorded.dim, reading.by is not None)
    ordered = (columns[name] for name in names if dtypes[name].kind in "iufmM")
    values = next(ordered, pd.Index(reading.column("location")))
    numeric = values.dtype.kind in "iuf"
    places = [f"{value:,.12g}" for value in values] if numeric else list(values.astype(str))
    if reading.by is None or reading.label_name(reading.by) is None:
        return [f"at {place}" for place in places]
    return [
        f"on {reading.by} {label} at {place}"
        for label, place in zip(_group_texts(reading), places, strict=True)
    ]
