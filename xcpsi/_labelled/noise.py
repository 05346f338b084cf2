"""The noise of a labelled array, estimated from it."""

from dataclasses import replace
from typing import Any

import numpy as np

from xcpsi._checks import check_choice, whole_number
from xcpsi._core.covariance import Covariance
from xcpsi._core.window.detector import Detector
from xcpsi._engine.job import Sequence
from xcpsi._engine.noise_sample import fit_problems, pooled_sums
from xcpsi._engine.runners import Runner
from xcpsi._labelled.groups import Group, by_group
from xcpsi._labelled.layout import Layout
from xcpsi._noise.automatic.fit import Fit
from xcpsi._noise.axes import axis_of
from xcpsi._noise.noise import Noise
from xcpsi._noise.pooled import pooled_parameters
from xcpsi._noise.storage import Model
from xcpsi._warn import warn

_DEFAULT_WINDOW = 16
# Beyond this relative error of the standard errors, false positives rise noticeably.
_MOST_UNCERTAINTY = 0.12


def estimate_noise(
    layout: Layout, runner: Runner, groups: list[Group], model: str, window: Any
) -> Noise:
    check_choice("model", model, ("auto", "independent", "ar1"))
    sequences = [group.points for group in groups]
    source = f"estimated with model={model!r}"
    if model != "auto":
        pooled = Noise(*pooled_parameters(pooled_sums(runner, layout.shape, sequences), model))
        return Noise._from_model(pooled._model._replace(source=source, units=layout.units.binding))

    windows = by_group("window", _DEFAULT_WINDOW if window is None else window, groups)
    longest = max(map(len, sequences))
    window = min(max(whole_number("window", each, 1) for each in windows), max(longest // 2, 1))
    fits = fit_problems(runner, layout.shape, sequences, window)
    if (uncertainty := np.median([fit.uncertainty for fit in fits])) > _MOST_UNCERTAINTY:
        warn(
            f"{layout.shape[1]} x {layout.shape[2]} values are too little data to estimate the "
            f"noise for window={window}: standard errors may be off by "
            f"{min(uncertainty, 1):.0%}, so the p-values are approximate. Supply "
            "noise=xcpsi.Noise(std, rho), or "
            "noise=reference.cpsi.estimate_noise(...) from longer data without changes."
        )
    dims = (*layout.problem_dims, *layout.component_dims)
    axes = tuple(axis_of(layout.data, dim, dim in layout.component_dims) for dim in dims)
    return Noise._from_model(
        Model(_side_by_side(fits), axes, source, window, units=layout.units.binding)
    )


def _side_by_side(fits: list[Fit]) -> Covariance:
    """One model with the series of all problems, without the terms that none of them uses."""
    models = [fit.covariance for fit in fits]
    n_factors = max(model.loadings.shape[2] for model in models)
    padded = [
        np.pad(model.loadings, [(0, 0), (0, 0), (0, n_factors - model.loadings.shape[2]), (0, 0)])
        for model in models
    ]
    variance = np.concatenate([model.variance for model in models], axis=2)
    whole = replace(models[0], variance=variance, loadings=np.concatenate(padded, axis=3))
    used = (whole.marginal[0] > 0).any(axis=1)
    used[0] = True
    assert whole.autocorrelation is not None
    table = whole.autocorrelation[used, : whole.reach + 1]
    return Covariance(variance[:, used], whole.loadings[:, used], autocorrelation=table)


def warn_of_mismatch(noise: Noise, covariance: Covariance, sequences: list[Sequence]) -> None:
    if not isinstance(sequences[0].detector, Detector):
        return
    searched = [s.detector for s in sequences if s.detector.n_columns(len(s.points))]
    fitted, window = noise._model.window, max((d.window for d in searched), default=0)
    if fitted is not None and window > fitted:
        warn(
            f"`noise` was estimated for windows up to {fitted}, so slower waves are unknown and "
            f"p-values at window={window} may be too small. Estimate it with window={window}."
        )
    if covariance.reach and any(detector.hold_out for detector in searched):
        warn(
            "method='split' is invalid under this noise, which is correlated along the sequence: "
            "the tested points are not independent of those that chose the changes. Use "
            "method='minimal'."
        )
