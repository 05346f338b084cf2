"""The noise of a labelled array, estimated from it."""

from typing import Any

import numpy as np

from xcpsi._background.reference_steps import FEWEST_FOR_A_MAJORITY
from xcpsi._checks import check_choice, whole_number
from xcpsi._core.covariance import Covariance
from xcpsi._core.segments.scaling import default_max_window
from xcpsi._core.types import Floats
from xcpsi._core.window.detector import Detector
from xcpsi._engine.job import Sequence
from xcpsi._engine.noise.estimating import fit_problems, pooled_sums
from xcpsi._engine.running.runners import runner_for
from xcpsi._labelled.inputs.groups import Group, by_group
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._labelled.inputs.settings import Settings
from xcpsi._labelled.preparation.background.taking import Frame
from xcpsi._labelled.preparation.cleaning import Cleaned, Rules, clean
from xcpsi._noise.automatic.fit import Fit
from xcpsi._noise.automatic.terms import basis
from xcpsi._noise.axes import axis_of
from xcpsi._noise.noise import Noise
from xcpsi._noise.pooled import pooled_parameters
from xcpsi._noise.storage import Model
from xcpsi._warn import warn

# Beyond this relative error of the standard errors, false positives rise noticeably.
_MOST_UNCERTAINTY = 0.12
_WORTH_REFERENCES = 0.25  # of a series' variance, that the others leave unexplained


def estimate_noise(
    layout: Layout, settings: Settings, model: str, window: Any, progress: bool | None
) -> Noise:
    check_choice("model", model, ("auto", "independent", "ar1"))
    frame, runner = Frame.whole(layout, settings.by), runner_for(layout.values(), progress)
    is_automatic = model == "auto"
    window = largest_window("window", window, frame.groups) if is_automatic else None
    rules = Rules(searches=True, skips=is_automatic, has_levels=is_automatic)
    cleaned = clean(frame, runner, settings, rules)
    if is_automatic:
        return automatic_noise(frame, cleaned, window, advises=False)
    sequences = [group.points for group in frame.groups]
    pooled = Noise(*pooled_parameters(pooled_sums(cleaned.runner, layout.shape, sequences), model))
    source = f"estimated with model={model!r}"
    return Noise._from_model(pooled._model._replace(source=source, units=layout.units.binding))


def largest_window(name: str, setting: Any, groups: list[Group]) -> int:
    """The window that an estimate is to serve, as far as the data can tell of it."""
    longest = max(len(group.points) for group in groups)
    windows = by_group(name, default_max_window(longest) if setting is None else setting, groups)
    return min(max(whole_number(name, each, 1) for each in windows), max(longest // 2, 1))


def automatic_noise(frame: Frame, cleaned: Cleaned, window: int, advises: bool) -> Noise:
    """Of the live points, at each series' usual level. It `advises` references that would help."""
    assert cleaned.inspected is not None
    layout, sequences = frame.layout, [group.points for group in frame.groups]
    fits = fit_problems(cleaned.runner, layout.shape, sequences, cleaned.inspected, window)
    _warn_of_doubts(layout, fits)
    if advises:
        _advise_references([each for fit in fits for each in fit.factors])
    dims = layout.series_dims
    axes = tuple(axis_of(layout.data, dim, dim in layout.component_dims) for dim in dims)
    source = "estimated with model='auto'"
    return Noise._from_model(
        Model(_side_by_side(fits, window), axes, source, window, units=layout.units.binding)
    )


def _side_by_side(fits: list[Fit], window: int) -> Covariance:
    """One model with the series of all problems, without the terms that none of them uses."""
    weights = np.concatenate([fit.weights for fit in fits]).T
    used = (weights > 0).any(axis=1) | (np.arange(len(weights)) == 0)
    weights, table = weights[used], basis(window)[used]
    by_problem = [each for fit in fits for each in fit.factors]
    factors = np.zeros((max(map(len, by_problem)), len(by_problem), by_problem[0].shape[1]))
    for problem, own in enumerate(by_problem if len(factors) else ()):
        factors[: len(own), problem] = own
    flat = factors.reshape(len(factors), weights.shape[1])
    return Covariance(
        (weights * (1 - np.square(flat).sum(axis=0)))[None],
        (np.sqrt(np.nan_to_num(weights))[:, None] * flat)[None],
        autocorrelation=table[:, : np.flatnonzero(table.any(axis=0))[-1] + 1],
        tails=np.concatenate([fit.tails for fit in fits])[None],
    )


def _warn_of_doubts(layout: Layout, fits: list[Fit]) -> None:
    noiseless = np.concatenate([fit.noiseless for fit in fits])
    errors = np.concatenate([fit.uncertainty for fit in fits])
    if noiseless.any():
        warn(
            f"There is no noise in {layout.some_series(noiseless)}. Its changes are certain, but "
            "their p-values and intervals mean little: they take the smallest step for an error of "
            "rounding. Supply noise=xcpsi.Noise(std=...) if you know the error of measurement. If "
            "it was forward-filled from slower readings, keep only the readings."
        )
    errors = errors[~np.isnan(errors) & ~noiseless]
    if len(errors) and (typical := np.median(errors)) > _MOST_UNCERTAINTY:
        warn(
            f"About {0.5 / typical**2 + 1:.0f} points a series are too little data to estimate the "
            f"noise: standard errors may be off by {typical:.0%}, so the p-values are "
            "approximate. Supply "
            "noise=xcpsi.Noise(std, rho), or "
            "noise=reference.cpsi.estimate_noise(...) from longer data without changes."
        )


def _advise_references(by_problem: list[Floats]) -> None:
    """From the loadings (F, D) of each problem."""
    shares = np.ones((len(by_problem), by_problem[0].shape[1]))
    for problem, factors in enumerate(by_problem):
        if len(factors) and shares.shape[1] >= FEWEST_FOR_A_MAJORITY:
            own = 1 - np.square(factors).sum(axis=0)
            inner = np.eye(len(factors)) + factors / own @ factors.T
            explained = (factors * np.linalg.solve(inner, factors)).sum(axis=0) / own
            shares[problem] = own / (1 - explained)
    if (share := np.median(shares)) <= _WORTH_REFERENCES:
        warn(
            "The components share most of their noise. relative=True would test each against the "
            f"others, with standard errors about {share**-0.5:.1f} times smaller, but would not "
            "report a change that most of them have."
        )


def warn_of_mismatch(noise: Noise, covariance: Covariance, sequences: list[Sequence]) -> None:
    has_window = isinstance(sequences[0].detector, Detector)
    name = "window" if has_window else "max_window"
    windows = [
        getattr(s.detector, name)
        for s in sequences
        if not has_window or s.detector.n_columns(len(s.points))
    ]
    longest = max(len(sequence.points) for sequence in sequences)
    fitted, window = noise._model.window, min(max(windows, default=0), longest // 2)
    if fitted is not None and window > fitted:
        warn(
            f"`noise` was estimated for windows up to {fitted}, so slower waves are unknown and "
            f"p-values at {name}={window} may be too small. Estimate it with window={window}."
        )
    if has_window and windows and covariance.reach and sequences[0].detector.hold_out:
        warn(
            "method='split' is invalid under this noise, which is correlated along the sequence: "
            "the tested points are not independent of those that chose the changes. Use "
            "method='minimal'."
        )
