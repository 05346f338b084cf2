"""The sequences that a `by` coordinate divides the array into."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xcpsi._engine.points import Points
from xcpsi._labelled.inputs.labels import label_index
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._noise.axes import label_key
from xcpsi._warn import listing


class Group(NamedTuple):
    label: Any
    key: str  # the label as text, under which settings are recorded
    name: str  # for messages
    points: Points


def groups_of(layout: Layout, by: str | None) -> list[Group]:
    """In order of first appearance."""
    data, dim = layout.data, layout.dim
    if by is None:
        return [Group(None, "", "the sequence", range(data.sizes[dim]))]
    if not isinstance(by, str) or by not in layout.along:
        raise ValueError(
            f"by={by!r:.60} is not the name of a coordinate along {dim!r}; the data has "
            f"{listing(layout.along) or 'none'}. Add it with `assign_coords`."
        )
    codes, labels = pd.factorize(label_index(layout.along[by]))
    keys = [label_key(label) for label in labels]
    blank = [code for code, key in enumerate(keys) if not key.strip()]
    if len(missing := np.flatnonzero((codes < 0) | np.isin(codes, blank))):
        raise ValueError(
            f"by={by!r} has missing labels, at index {listing(missing)}. Fill them in, or drop "
            "those locations."
        )
    # 1 and "1" in one column, as pandas reads a long mixed one, are the same chromosome.
    merged, distinct = pd.factorize(np.array(keys, dtype=object))
    codes, first = merged[codes], np.unique(merged, return_index=True)[1]
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return [
        Group(labels[index], key, f"{by} {key}", _compact(points))
        for index, key, points in zip(first, distinct, members, strict=True)
    ]


def _compact(points: Any) -> Points:
    contiguous = points[-1] - points[0] + 1 == len(points)
    return range(points[0], points[-1] + 1) if contiguous else points


def by_group(name: str, setting: Any, groups: list[Group]) -> list[Any]:
    """A setting's value for each group, from one value or a mapping by label."""
    if not isinstance(setting, Mapping | pd.Series):
        return [setting] * len(groups)
    if groups[0].label is None:
        raise ValueError(f"{name} is a mapping, which needs `by`. Give `by`, or a single number.")
    values = {label_key(label): value for label, value in setting.items()}
    if missing := [group.name for group in groups if group.key not in values]:
        raise ValueError(
            f"{name} has no entry for {listing(missing)}, only for {listing(values)}. Give every "
            "group a value."
        )
    return [values[group.key] for group in groups]
