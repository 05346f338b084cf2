"""The noise model against the data: a variogram and a QQ plot."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter
from scipy.special import ndtr

from xcpsi._engine.noise_check import NoiseCheck, check_noise
from xcpsi._labelled.replay import prepared_again
from xcpsi._labelled.ties import tie
from xcpsi._plots.pairs import choose_series, labels_of_series, series_names
from xcpsi._plots.style import NEUTRAL, PALETTE, legend_above, symbol


def plot_noise_check(
    result: xr.Dataset, data: xr.DataArray | xr.Dataset, components: Any, ax: Sequence[Axes] | None
) -> list[Line2D]:
    if ax is not None and np.shape(np.asarray(ax, dtype=object)) != (2,):
        raise ValueError(f"ax={ax!r} is not a pair of axes. Make two with plt.subplots(1, 2).")
    tied = tie(result, data)
    labels, prepared = labels_of_series(tied.layout), prepared_again(tied)
    series, names = choose_series(labels, components), series_names(labels)
    changes = tied.pairs[["series", "location"]].to_numpy(int)
    check = check_noise(prepared.job, tied.layout.values(), series, changes)
    left, right = (
        plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")[1] if ax is None else ax
    )
    return _draw_variogram(left, check, [names[index] for index in series]) + _draw_qq(right, check)


def _draw_variogram(ax: Axes, check: NoiseCheck, names: list[str]) -> list[Line2D]:
    unit = check.modelled[:, :1]
    observed, modelled = (
        np.where(check.observed > 0, check.observed, np.nan) / unit,
        check.modelled / unit,
    )
    entries: dict[str, Any] = {
        "data": symbol("o", NEUTRAL, markersize=4),
        "model": Line2D([], [], color=NEUTRAL),
    }
    if len(names) > len(PALETTE):
        quartiles = pd.DataFrame(observed).quantile([0.25, 0.75]).to_numpy()
        ax.fill_between(check.lags, *quartiles, color="0.88", linewidth=0)
        observed, modelled = (
            pd.DataFrame(curves).median().to_numpy()[None] for curves in (observed, modelled)
        )
        entries = {f"{name}, median component": key for name, key in entries.items()}
        entries["data, middle half"], colors = Patch(color="0.88"), [NEUTRAL]
    else:
        colors = PALETTE if len(names) > 1 else [NEUTRAL]
        entries |= {
            name: Patch(color=color)
            for name, color in zip(names, colors, strict=False)
            if len(names) > 1
        }
    lines = []
    for points, curve, color in zip(observed, modelled, colors, strict=False):
        lines += ax.plot(check.lags, points, "o", color=color, markersize=4)
        lines += ax.plot(check.lags, curve, color=color)
    ax.set(xlabel="lag [points]", ylabel="semivariance, relative to the model's at lag 1")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if ax.get_ylim()[1] > 5:
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.yaxis.set_minor_formatter(NullFormatter())
    else:
        ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    legend_above(ax, entries, n_columns=3 if len(entries) > 3 else 2)
    return lines


def _draw_qq(ax: Axes, check: NoiseCheck) -> list[Line2D]:
    kinds = {
        "all windows": (check.everywhere, "0.7"),
        "away from selected changes": (check.away, PALETTE[0]),
    }
    lines = []
    for statistics, color in kinds.values():
        normal = np.linspace(-5, 5, 101)
        normal = normal[ndtr(-np.abs(normal)) * len(statistics) >= 0.5]
        quantiles = np.quantile(statistics, ndtr(normal)) if len(normal) else normal
        lines += ax.plot(normal, quantiles, "o", color=color, markersize=3.5)
    ax.axline((0, 0), slope=1, color="black", linewidth=0.8)
    ax.set(xlabel="standard normal quantile", ylabel="standardised window statistic")
    ax.set_ylim(*np.clip(ax.get_ylim(), -8, 8))
    entries: dict[str, Any] = {
        name: symbol("o", color, markersize=4) for name, (_, color) in kinds.items()
    }
    legend_above(ax, entries | {"model": Line2D([], [], color="black", linewidth=0.8)})
    return lines
