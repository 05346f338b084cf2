"""A cohort's recurrent changes: the share of the series that rise and fall along the sequence."""

import numbers

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch, StepPatch
from matplotlib.ticker import FuncFormatter

from xcpsi._checks import check_choice
from xcpsi._core.arrays import median_of_observed
from xcpsi._core.types import Floats
from xcpsi._plots.binning import N_PIXELS
from xcpsi._plots.scene import Scene
from xcpsi._plots.style import FALL, RISE, axes_or_new, legend_above, note_no_changes
from xcpsi._plots.track import draw_axis

_N_STEP_BINS = 300  # so that a bar is wide enough to see
_SCATTER_POINTS = 5000  # enough for a standard deviation to about 1%


def plot_frequency(
    scene: Scene, kind: str, threshold: float | None, ax: Axes | None
) -> tuple[StepPatch, StepPatch]:
    check_choice("kind", kind, ("levels", "steps"))
    if threshold is not None and not (isinstance(threshold, numbers.Real) and threshold >= 0):
        raise ValueError(
            f"threshold={threshold!r} is out of range. Give a difference of 0 or more, in the "
            "data's units."
        )
    if kind == "levels":
        edges, up, down = _shares_of_levels(scene, threshold)
        by = "its standard deviation" if threshold is None else f"{threshold:g}"
        names = [f"{side} its median level by more than {by}" for side in ("above", "below")]
    else:
        edges, up, down = _shares_of_steps(scene, threshold or 0)
        level = "" if scene.verdict is None else f", {scene.verdict} < {scene.alpha:g}"
        names = [f"steps {side}{level}" for side in ("up", "down")]

    ax = axes_or_new(ax, 11, 4)
    rises = ax.stairs(up, edges, fill=True, color=RISE)
    falls = ax.stairs(-down, edges, fill=True, color=FALL)
    ax.axhline(0, color="black", linewidth=0.6)
    limit = 1.05 * np.fmax.reduce(np.append(up, down), initial=0.1)
    ax.set(ylim=(-limit, limit), ylabel=f"share of {len(scene.series):,} series")
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * abs(share):.3g}%"))
    draw_axis(ax, scene.track, scene.tied.by)
    legend_above(ax, {names[0]: Patch(color=RISE), names[1]: Patch(color=FALL)})
    if scene.pairs.empty:
        note_no_changes(ax)
    return rises, falls


def _shares_of_levels(scene: Scene, threshold: float | None) -> tuple[Floats, Floats, Floats]:
    """The edges of the pixels, and the shares of the series with a fitted level up and down."""
    n_points = scene.tied.layout.shape[2]
    everywhere = np.unique(np.linspace(0, n_points - 1, N_PIXELS).round().astype(np.int64))
    usual = median_of_observed(scene.fitted_at(everywhere))
    edges, _, fitted = scene.pixels()
    departures = fitted - usual[:, None]
    margin = _scatter(scene)[:, None] if threshold is None else threshold
    n_known = (~np.isnan(departures)).sum(axis=0)
    n_known = np.where(n_known == 0, np.nan, n_known)
    up, down = ((sign * departures > margin).sum(axis=0) / n_known for sign in (1, -1))
    return edges, up, down


def _scatter(scene: Scene) -> Floats:
    """Each series' standard deviation about its fitted levels, from evenly spread points."""
    n_points = scene.tied.layout.shape[2]
    step = -(-n_points // _SCATTER_POINTS)
    values = np.asarray(scene.values[:, ::step][scene.series], dtype=float)
    residuals = values - scene.fitted_at(np.arange(0, n_points, step))
    return pd.DataFrame(residuals.T).std().to_numpy()


def _shares_of_steps(scene: Scene, threshold: float) -> tuple[Floats, Floats, Floats]:
    """The edges of the bars, and the shares of the series that step up and down within each."""
    track, pairs = scene.track, scene.pairs[scene.pairs["counts"]]
    edges = np.linspace(track.bounds[0], track.bounds[-1], min(_N_STEP_BINS, len(track.x)) + 1)
    # A detection has no effects, so its steps are those of the fitted levels.
    steps = pairs["effect"].to_numpy() if "effect" in pairs else scene.fitted_steps(pairs)
    found = pd.DataFrame({"row": pairs["row"], "bar": np.digitize(pairs["x"], edges[1:-1])})
    n_series = max(np.isin(scene.series, scene.tied.series).sum(), 1)
    up, down = (
        np.bincount(found[sign * steps > threshold].drop_duplicates()["bar"], None, len(edges) - 1)
        for sign in (1, -1)
    )
    return edges, up / n_series, down / n_series
