"""The keywords ``cycles``, ``trend``, ``covariates`` and ``relative``, checked and resolved."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._background.reference_steps import FEWEST_FOR_A_MAJORITY
from xcpsi._background.request import Axis, Request
from xcpsi._background.terms.cycles import FEWEST_CYCLES
from xcpsi._checks import as_list
from xcpsi._core.types import Ints
from xcpsi._labelled.inputs.layout import Layout, names_in, real_values
from xcpsi._labelled.inputs.settings import Settings
from xcpsi._labelled.preparation.background.timeline import Timeline
from xcpsi._lazy import is_lazy, load_labels
from xcpsi._noise.axes import label_key
from xcpsi._warn import listing

_MOST_CHANGES_OF_A_STEP = 2


def is_auto(setting: Any) -> bool:
    return isinstance(setting, str) and setting == "auto"


def _is_flag(setting: Any) -> bool:
    return isinstance(setting, bool | np.bool_)


def _listed(setting: Any) -> list[Any]:
    return as_list(np.ravel(setting) if isinstance(setting, xr.DataArray | np.ndarray) else setting)


def request_of(settings: Settings, layout: Layout, timeline: Timeline, axis: Axis) -> Request:
    if not (is_auto(settings.trend) or _is_flag(settings.trend)):
        raise ValueError(f"trend={settings.trend!r:.60} must be True, False or 'auto'.")
    return Request(
        _periods(settings.cycles, timeline, axis),
        timeline.usual_periods if is_auto(settings.cycles) else None,
        None if is_auto(settings.trend) else bool(settings.trend),
        _references(settings.relative, layout),
    )


def _periods(cycles: Any, timeline: Timeline, axis: Axis) -> tuple[float, ...]:
    if is_auto(cycles) or cycles is None or (_is_flag(cycles) and not cycles):
        return ()
    if _is_flag(cycles):
        raise ValueError("cycles=True names no period. Give one, or 'auto' to have it found.")
    periods = {timeline.period(each): each for each in _listed(cycles)}
    for period, given in periods.items():
        if not period > axis.shortest_period:
            raise ValueError(
                f"cycles={given!r:.60} is too short for the record to resolve: its points are "
                f"{axis.step:.4g} {timeline.unit} apart. Give a period of two such steps or more."
            )
        if period * FEWEST_CYCLES > axis.span:
            raise ValueError(
                f"cycles={given!r:.60} is too long for the record to resolve: in its "
                f"{axis.span:.4g} {timeline.unit}, that cannot be told from steps. Leave it out, "
                f"or use a record of at least {FEWEST_CYCLES} periods."
            )
    return tuple(sorted(periods, reverse=True))


def _references(relative: Any, layout: Layout) -> Ints | None:
    if relative is None or (_is_flag(relative) and not relative):
        return None
    n_components = layout.shape[1]
    if n_components < (FEWEST_FOR_A_MAJORITY if _is_flag(relative) else 2):
        raise ValueError(
            f"relative={relative!r:.60} has too few references: there are {n_components} "
            f"components, and it takes {FEWEST_FOR_A_MAJORITY} to tell which of them changes. Name "
            "their dimension in `component_dim`, or of two, give the label of the reference."
        )
    if _is_flag(relative):
        return np.arange(n_components)
    indexes = [layout.data.get_index(dim) for dim in layout.component_dims]
    labels = indexes[0] if len(indexes) == 1 else pd.MultiIndex.from_product(indexes)
    keys, wanted = [_key(each) for each in labels], [_key(each) for each in _listed(relative)]
    if (unknown := sorted(set(wanted) - set(keys))) or not wanted:
        problem = f"has the unknown label {listing(unknown)}" if wanted else "names no reference"
        raise ValueError(
            f"relative={relative!r:.60} {problem}. Give True, or some of the labels of "
            f"{listing(layout.component_dims)}: {listing(keys)}."
        )
    return np.flatnonzero(np.isin(keys, wanted))


def _key(label: Any) -> str:
    return f"({', '.join(map(label_key, label))})" if isinstance(label, tuple) else label_key(label)


def covariates_of(layout: Layout, setting: Any) -> list[Any]:
    """Each as (1, 1, N) if the series share it, and otherwise like ``layout.values()``."""
    data, dim, out = layout.data, layout.dim, []
    along = [name for name, each in data.coords.variables.items() if dim in each.dims]
    for name in names_in(setting):
        if name not in along:
            raise ValueError(
                f"covariates={name!r:.60} is not the name of a coordinate along {dim!r}; the data "
                f"has {listing(along) or 'none'}. Add it with `assign_coords`."
            )
        variable = data.coords.variables[name].to_base_variable()
        numbers = real_values(variable, f"The covariate {name!r}")
        if variable.size == data.sizes[dim] or not is_lazy(data.data):
            numbers = load_labels(numbers)
        variable = xr.Variable(variable.dims, numbers.astype(float))
        if variable.size == data.sizes[dim]:
            out.append(variable.data.reshape(1, 1, -1))
            continue
        if is_lazy(data.data):
            variable = variable.chunk(
                {each: data.variable.chunksizes[each] for each in variable.dims}
            )
        out.append(layout.arranged(variable.set_dims(dict(data.sizes))))
    return out


def refuse_steps(names: list[str], covariates: list[Any], order: Ints, axis: Axis) -> None:
    """Whatever changed with such a covariate would be put down to it."""
    for name, covariate in zip(names, covariates, strict=True):
        moves = np.abs(np.diff(covariate[:, :, order]))[:, :, np.diff(axis.groups) == 0]
        n_changes = int(load_labels((moves > 0).sum(axis=2).max()))
        # Gaps can hide moves, so a covariate with many is judged by its distinct values.
        if (
            n_changes
            <= _MOST_CHANGES_OF_A_STEP * len(axis.borders)
            < np.isfinite(moves).sum(2).max() / 2
        ):
            raise ValueError(
                f"covariates={name!r} is constant or itself a step: it changes {n_changes} times "
                "along a series, and cannot be told from the changes that are sought. Leave it "
                "out, or pass it as `by` to analyse each of its values apart."
            )


def recorded(settings: Settings, layout: Layout, timeline: Timeline, axis: Axis) -> dict[str, str]:
    """Those that are not at their defaults, as text that is equal for equal settings."""
    request, out = request_of(settings, layout, timeline, axis), {}
    if request.usual_periods is None:
        out["cycles"] = json.dumps(list(map(timeline.as_given, request.periods)))
    if request.trend is not None:
        out["trend"] = json.dumps(request.trend)
    if names := names_in(settings.covariates):
        out["covariates"] = json.dumps(names)
    if request.references is not None:
        labels = sorted(set(map(_key, _listed(settings.relative))))
        out["relative"] = json.dumps(_is_flag(settings.relative) or labels)
    return out
