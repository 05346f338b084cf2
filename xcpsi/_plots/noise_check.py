"""The noise model against the data: its variogram, its tails, and its level along the sequence."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter
from scipy.special import ndtr

from xcpsi._core.arrays import median_of_observed
from xcpsi._core.tails import KURTOSIS, SKEWNESS, normal_scores
from xcpsi._core.types import Floats
from xcpsi._engine.noise.checking import NoiseCheck, check_noise
from xcpsi._labelled.replay import prepared_again
from xcpsi._plots.noise_level import draw_level
from xcpsi._plots.scene import Scene
from xcpsi._plots.style import NEUTRAL, PALETTE, SIGNIFICANT, legend_above, symbol

_PANELS = "vwp;lll"  # variogram, windows, points; level
_NORMAL_RANGE, _SHOWN_RANGE = 5, 8  # of a QQ plot, in standard deviations


def plot_noise_check(scene: Scene, ax: Sequence[Axes] | None) -> list[Line2D]:
    if ax is not None and np.shape(np.asarray(ax, dtype=object)) not in ((2,), (4,)):
        raise ValueError(
            f"ax={ax!r} is not a pair of axes, nor four. Make them with plt.subplots(1, 4)."
        )
    job, tied = prepared_again(scene.tied).job, scene.tied
    changes = tied.pairs[["series", "location"]].to_numpy(int)
    check = check_noise(job, scene.values.reshape(job.shape), scene.series, changes)
    if ax is None:
        figure = plt.figure(figsize=(13, 7.6), layout="constrained")
        ax = list(figure.subplot_mosaic(_PANELS, height_ratios=[3, 2]).values())
    lines = _draw_variogram(ax[0], check, scene.names) + _draw_windows(ax[1], check)
    if len(ax) > 2:
        _draw_tails(ax[2], check, job.covariance.tails_of(*np.divmod(scene.series, job.shape[1])))
        draw_level(ax[3], scene, check)
    return lines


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
        observed, modelled = (median_of_observed(each.T)[None] for each in (observed, modelled))
        entries = {f"{name}, median": key for name, key in entries.items()}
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
    legend_above(ax, entries, n_columns=2)
    return lines


def _draw_windows(ax: Axes, check: NoiseCheck) -> list[Line2D]:
    kinds = {
        "all windows": (check.everywhere, "0.7"),
        "away from changes": (check.away, PALETTE[0]),
    }
    lines = [_draw_quantiles(ax, *kind) for kind in kinds.values()]
    entries = {name: symbol("o", color, markersize=4) for name, (_, color) in kinds.items()}
    _finish_qq(ax, f"standardised statistic, window {check.window}", entries)
    return lines


def _draw_tails(ax: Axes, check: NoiseCheck, tails: Floats | None) -> None:
    """`tails` has a row for each series. The curve is that of the median one."""
    drawn = _draw_quantiles(ax, check.residuals[np.isfinite(check.residuals)], PALETTE[0])
    entries = {"single points": symbol("o", PALETTE[0], markersize=4)}
    if tails is not None:
        shape = median_of_observed(tails[:, [SKEWNESS, KURTOSIS]].T)
        residuals = np.linspace(-_SHOWN_RANGE, _SHOWN_RANGE, 201)
        scores = normal_scores(residuals[None], shape[None])[0]
        shown = np.abs(scores) <= np.abs(drawn.get_xdata()).max(initial=3)
        ax.plot(scores[shown], residuals[shown], color=SIGNIFICANT)
        name = f"assumed: skewness {shape[0]:.2g}, excess kurtosis {shape[1]:.2g}"
        entries[name] = Line2D([], [], color=SIGNIFICANT)
    normal = "normal, as assumed" if tails is None else "normal"
    _finish_qq(ax, "standardised residual", entries, normal, n_columns=1)


def _draw_quantiles(ax: Axes, sample: Floats, color: str) -> Line2D:
    normal = np.linspace(-_NORMAL_RANGE, _NORMAL_RANGE, 101)
    normal = normal[ndtr(-np.abs(normal)) * len(sample) >= 0.5]
    quantiles = np.quantile(sample, ndtr(normal)) if len(normal) else normal
    return ax.plot(normal, quantiles, "o", color=color, markersize=3.5)[0]


def _finish_qq(
    ax: Axes, title: str, entries: dict[str, Any], normal: str = "normal", n_columns: int = 2
) -> None:
    ax.axline((0, 0), slope=1, color="black", linewidth=0.8)
    ax.set(xlabel="standard normal quantile", ylabel=title)
    ax.set_ylim(*np.clip(ax.get_ylim(), -_SHOWN_RANGE, _SHOWN_RANGE))
    legend_above(ax, entries | {normal: Line2D([], [], color="black", linewidth=0.8)}, n_columns)
