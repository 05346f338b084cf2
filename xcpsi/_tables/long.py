"""A long table, with a row for each measurement, spread over components and locations."""

from collections.abc import Hashable
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xcpsi._core.types import Floats, Ints
from xcpsi._labelled.inputs.labels import joint_codes
from xcpsi._noise.axes import label_key
from xcpsi._tables.columns import Columns, Names, as_names
from xcpsi._tables.text_numbers import is_text, tidy, whole_as_integers
from xcpsi._warn import listing, warn

COMPONENT = "component"
# Real arrays repeat a few percent of their positions. A forgotten column repeats half or more.
MANY_REPEATS = 1 / 3


class Spread(NamedTuple):
    values: Floats  # (component, location)
    components: list[Any]
    by_location: Columns
    by_component: Columns
    by_both: dict[Hashable, NDArray[Any]]


def spread(
    names: pd.DataFrame,
    numbers: Columns,
    labels: Columns,
    ranks: Ints,
    sure_ranks: Ints,
    wanted: Names | None,
) -> Spread:
    """The ranks are those of `location_ranks`."""
    if len(numbers) > 1:
        raise ValueError(
            "values_from must name the one column of measurements. Choose among "
            f"{listing(map(repr, numbers))}."
        )
    rows, components = _components(names, wanted)
    kept = rows >= 0
    rows, ranks = rows[kept], _merged_order(rows[kept], ranks[kept], sure_ranks[kept])
    labels = {name: column[kept] for name, column in labels.items()}
    (measured,) = numbers.values()
    points = _points(rows, ranks, labels, components)
    shape = len(components), int(points.max()) + 1

    def in_cells(column: pd.Series) -> NDArray[Any]:
        cells = column.set_axis(rows * shape[1] + points).reindex(range(shape[0] * shape[1]))
        return cells.to_numpy().reshape(shape)

    values = in_cells(pd.Series(measured[kept].to_numpy(float, na_value=np.nan)))
    table = Spread(values, components, {}, {}, {})
    for name, column in labels.items():
        if _is_constant(column, points):
            table.by_location[name] = column.groupby(points).first()
        elif _is_constant(column, rows):
            table.by_component[name] = column.groupby(rows).first()
        else:
            table.by_both[name] = in_cells(column)
    return table


def _components(names: pd.DataFrame, wanted: Names | None) -> tuple[Ints, list[Any]]:
    """Each row's component, or -1 if it is not wanted, and their names in order of appearance."""
    parts = []
    for name, column in names.items():
        part = tidy(column).reindex(column.index) if is_text(column) else whole_as_integers(column)
        if part.isna().any():
            raise ValueError(
                f"names_from column {name!r} is empty at row position "
                f"{listing(part.index[part.isna()])}. Fill it in, with df[{name!r}].ffill() if its "
                "cells were merged. If a component is called NA, read the file with "
                "keep_default_na=False."
            )
        parts.append(part)
    rows = joint_codes(parts, sort=False)
    first = np.unique(rows, return_index=True)[1]
    found = parts[0].iloc[first].tolist()
    if len(parts) > 1:
        found = [" / ".join(str(part.iloc[row]) for part in parts) for row in first]
    if wanted is None:
        return rows, found
    keys, chosen = list(map(label_key, found)), list(map(label_key, as_names(wanted)))
    if (missing := [key for key in chosen if key not in keys]) or not chosen:
        raise ValueError(
            f"components={missing!r} is not among the names in {listing(map(repr, names))}, which "
            f"are {listing(found)}. Check the spelling."
        )
    return pd.Index(chosen).get_indexer(keys)[rows], [found[keys.index(key)] for key in chosen]


def _merged_order(rows: Ints, ranks: Ints, sure_ranks: Ints) -> Ints:
    """Ranks under which each component keeps its order, though the first may lack some labels."""
    order = np.lexsort([rows, sure_ranks])
    order = order[_occurrence(rows, ranks)[order] == 0]
    follows = (np.diff(rows[order]) == 0) & (np.diff(sure_ranks[order]) == 0)
    earlier, later = ranks[order[:-1][follows]], ranks[order[1:][follows]]
    if (earlier < later).all():
        return ranks
    sorter = TopologicalSorter(dict.fromkeys(ranks.tolist(), ()))
    for before, after in set(zip(earlier.tolist(), later.tolist(), strict=True)):
        sorter.add(after, before)
    try:
        sorter.prepare()
    except CycleError:
        warn(
            "The components list their locations in different orders, and the labels have none of "
            "their own, so they are taken as they first appear. Give the order with "
            "pd.Categorical(..., ordered=True), or put a column of dates first in `location`."
        )
        return ranks
    ready: list[int] = []
    merged = []
    while ready := sorted([*ready, *sorter.get_ready()]):
        merged.append(ready.pop(0))
        sorter.done(merged[-1])
    return pd.Index(merged).get_indexer(ranks)


def _points(rows: Ints, ranks: Ints, labels: Columns, components: list[Any]) -> Ints:
    """Each row's place along the sequence.

    Where a component repeats a location, its rows are matched to the others' by the labels that
    belong to a location, such as a probe's name, and then in the order of the table.
    """
    repeats = _occurrence(rows, ranks) > 0
    if not repeats.any():
        return joint_codes([ranks])
    single = ~np.isin(ranks, ranks[repeats])
    n_points = joint_codes([ranks, _occurrence(rows, ranks)]).max() + 1
    telling = [
        column
        for column in labels.values()
        if column.notna().all()
        and _is_constant(column[single], ranks[single])
        and joint_codes([ranks, column], sort=False).max() < n_points * (1 + MANY_REPEATS)
    ]
    probes = joint_codes([ranks, *telling], sort=False)
    occurrence = _occurrence(rows, probes)
    points = joint_codes([ranks, joint_codes([probes, occurrence], sort=False)])
    n_having = np.bincount(points)[points]
    uneven = n_having < np.bincount(probes, occurrence == 0)[probes]
    if (many := repeats.mean() >= MANY_REPEATS) or uneven.any():
        row = (repeats if many else uneven).argmax()
        position = next(iter(labels.values())).index[row]
        warn(
            f"Component {components[rows[row]]!r} repeats a location at row position {position}, "
            f"{'as many rows do' if many else 'more often than others do'}. Each repeat is taken "
            "for a further point. If a column tells them apart, add it to `location` or "
            "`names_from`; if they are copies, use df.drop_duplicates()."
        )
    return points


def _occurrence(rows: Ints, places: Ints) -> Ints:
    """How many earlier rows have the same component and place."""
    return pd.Series(rows).groupby([rows, places]).cumcount().to_numpy()


def _is_constant(column: pd.Series, within: Ints) -> bool:
    return bool((column.groupby(within).nunique() <= 1).all())
