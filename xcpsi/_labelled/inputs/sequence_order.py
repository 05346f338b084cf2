"""The warning for data whose times or positions are out of order.

A coordinate that is not sorted may be no position at all, such as GC content. So only dates,
numbers with the name of a time or a position, and the dimension's own labels are judged.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._core.types import Floats, Ints
from xcpsi._engine.points import Points, as_index
from xcpsi._labelled.inputs.groups import Group
from xcpsi._labelled.inputs.labels import label_index
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._labelled.inputs.place_names import PLACE, is_named
from xcpsi._warn import listing, warn

# What `from_dataframe` calls a table's row labels, which are in any order once it is sorted.
_ROW_LABELS = "index"
# Swapped neighbours, or a probe mapped a little too far, move a change by no more than this many
# points, which is about the precision of a location.
_SMALL_STEP = 5
# So many small steps back are "a few": this number, or in a long sequence this share.
_FEW_STEPS, _FEW_SHARE = 3, 0.05


class _Step(NamedTuple):
    """A sequence's longest step back."""

    before: int  # indices in the whole array
    after: int
    is_reversed: bool  # no step goes forward


def warn_of_disorder(layout: Layout, groups: list[Group], by: str | None) -> None:
    """Warn if a time or position is out of order in a group, and no other explains the order."""
    along = {name: coord for name, coord in layout.along.items() if name != by}
    own = along.get(layout.dim)
    places = [name for name, coord in along.items() if is_place(name, coord)]
    if own is not None and (layout.dim in places or own.dtype.kind == "m" or _has_dates(own)):
        suspects = witnesses = [layout.dim]
    elif places:
        suspects = witnesses = places
    else:
        # Bare numbers may be mere names, once the data is sorted by something else.
        suspects = [] if own is None or layout.dim == _ROW_LABELS else [layout.dim]
        witnesses = list(along)
    for name in suspects:
        labels = label_index(along[name])
        ranks = _ranks(labels)
        if not (steps := _steps_back(ranks, groups)):
            continue
        if any(_gives_the_order(along[other], groups) for other in witnesses if other != name):
            return
        others = (coord for other, coord in along.items() if other != name)
        if by is None and not _has_dates(along[name]) and any(_restarts(ranks, c) for c in others):
            continue
        warn(_message(name, labels, steps, by))
        return


def disorder(name: str, labels: pd.Index, groups: list[Group], by: str | None) -> str | None:
    """What is wrong with the order of these labels, if anything."""
    steps = _steps_back(_ranks(labels), groups)
    return _message(name, labels, steps, by) if steps else None


def in_order(values: Floats, groups: list[Group]) -> bool:
    return not _steps_back(values, groups)


def share_of_rises(values: Floats, groups: list[Group]) -> float:
    steps = np.concatenate([np.diff(values[as_index(group.points)]) for group in groups])
    return np.count_nonzero(steps > 0) / max(len(steps), 1)


def is_place(name: Hashable, coord: xr.Variable) -> bool:
    """Whether the coordinate holds dates, or numbers under the name of a time or a position."""
    return _has_dates(coord) or (is_named(name, PLACE) and coord.dtype.kind in "iufm")


def _has_dates(coord: xr.Variable) -> bool:
    """NumPy's, pandas', Python's or cftime's."""
    if coord.dtype.kind != "O":
        return coord.dtype.kind == "M"
    first = label_index(coord[:1])[0]
    return hasattr(first, "timetuple") or isinstance(first, pd.Period)


def _ranks(labels: pd.Index) -> Floats:
    """Numbers in the order of the labels. NaN for what is missing or has no order, as text."""
    if labels.dtype.kind in "iuf":
        return labels.to_numpy(float, na_value=np.nan)
    if labels.dtype.kind in "mM" or all(hasattr(label, "year") for label in labels.dropna()):
        codes = pd.factorize(labels, sort=True)[0]
        return np.where(codes < 0, np.nan, codes)
    return np.full(len(labels), np.nan)


def _steps_back(ranks: Floats, groups: list[Group]) -> dict[str, _Step]:
    return {group.name: step for group in groups if (step := _step_back(ranks, group.points))}


def _step_back(ranks: Floats, points: Points) -> _Step | None:
    """None if the points are in order, but for a few small steps."""
    own = ranks[as_index(points)]
    known = np.flatnonzero(~np.isnan(own))
    steps = np.diff(own[known])
    if not len(back := np.flatnonzero(steps < 0)):
        return None
    sorted_place = np.argsort(np.argsort(own[known], kind="stable"))
    lengths = sorted_place[back] - sorted_place[back + 1]
    is_reversed = len(back) > 1 and not (steps > 0).any()
    few = len(back) <= max(_FEW_STEPS, _FEW_SHARE * len(steps))
    if few and lengths.max() <= _SMALL_STEP and not is_reversed:
        return None
    longest = back[lengths.argmax()]
    return _Step(int(points[known[longest]]), int(points[known[longest + 1]]), is_reversed)


def _gives_the_order(coord: xr.Variable, groups: list[Group]) -> bool:
    """Whether the data is sorted by it. A coarse one, such as the year, leaves the order open."""
    ranks = _ranks(label_index(coord))
    return share_of_rises(ranks, groups) > 0.5 and in_order(ranks, groups)


def _restarts(ranks: Floats, coord: xr.Variable) -> bool:
    """Whether the places begin anew with each label, as in a whole genome that is in order.

    Files that were joined in the wrong order differ in that their ranges do not overlap.
    """
    codes, distinct = pd.factorize(label_index(coord))
    starts: Ints = np.flatnonzero(np.diff(codes, prepend=-2))
    if not 1 < len(starts) == len(distinct) < len(codes) / _SMALL_STEP:
        return False
    low, high = np.fmin.reduceat(ranks, starts), np.fmax.reduceat(ranks, starts)
    overlapping = (high[1:] >= low[:-1]) & (low[1:] <= high[:-1])
    runs = map(range, starts, [*starts[1:], len(codes)])
    return bool(overlapping.mean() >= 0.5) and not any(_step_back(ranks, run) for run in runs)


def _message(name: Hashable, labels: pd.Index, steps: dict[str, _Step], by: str | None) -> str:
    first = next(iter(steps.values()))
    if all(step.is_reversed for step in steps.values()):
        fault, harm = "runs backwards", "a rise is reported as a fall"
    else:
        fault, harm = "is out of order", "changes can be invented or missed"
    where, keys = (f" in {listing(steps, 3)}", [by, name]) if by else ("", name)
    restarts = "" if by or first.is_reversed else " If it restarts in each sequence, give `by`."
    return (
        f"{name!r} {fault}{where}: {labels[first.after]} follows {labels[first.before]} at index "
        f"{first.after}. Points are analysed in the order of the array, so {harm}. Sort the data "
        f"with .sortby({keys!r}).{restarts}"
    )
