"""The selected pairs of a result, tied to the rows of the data and narrowed as the user asks."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._core.types import Ints
from xcpsi._labelled.groups import label_key
from xcpsi._labelled.labels import label_index, zoned
from xcpsi._labelled.layout import Layout
from xcpsi._labelled.schema import CHANGE, recorded_layout
from xcpsi._tables.rows import selected_pairs, table, verdict_variable
from xcpsi._warn import listing

Labels = dict[str, list[str]]


def series_labels(array: xr.DataArray | xr.Dataset, dims: Iterable[str]) -> Labels:
    """The labels along each of the dimensions, as text; positions where there are none."""
    return {dim: _texts(array[dim], array.get_index(dim)) for dim in dims}


def _texts(coordinate: xr.DataArray, index: pd.Index) -> list[str]:
    return [label_key(label) for label in zoned(index, coordinate.attrs)]


def series_names(labels: Labels) -> list[str]:
    return [", ".join(parts) for parts in product(*labels.values())]


def choose_series(labels: Labels, wanted: Any, argument: str = "components") -> Ints:
    """The flat indices of the series with these labels, or with those of a mapping by dimension."""
    shape = [len(along) for along in labels.values()]
    index = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    if wanted is None:
        return index.ravel()
    if not isinstance(wanted, Mapping):
        if len(labels) != 1:
            raise ValueError(
                f"{argument}={wanted!r} is ambiguous for series along {tuple(labels)}. Give a "
                "mapping from dimension to labels."
            )
        wanted = dict.fromkeys(labels, wanted)
    for dim, chosen in wanted.items():
        places = look_up(argument, chosen, labels.get(dim, []))
        index = index.take(places, axis=list(labels).index(dim))
    return index.ravel()


def look_up(argument: str, wanted: Any, known: list[str]) -> list[int]:
    """The places of one label or of several."""
    wanted = wanted.values.tolist() if isinstance(wanted, xr.DataArray) else wanted
    single = isinstance(wanted, str | tuple) or not isinstance(wanted, Iterable)
    keys = [label_key(label) for label in ([wanted] if single else wanted)]
    places = {key: place for place, key in enumerate(known)}
    if (unknown := [key for key in keys if key not in places]) or not keys:
        raise ValueError(f"{argument}={unknown} is not among {listing(known)}. Choose from those.")
    return [places[key] for key in keys]


def pair_table(result: xr.Dataset, labels: Labels) -> pd.DataFrame:
    """The result's table with a column ``_series``: the flat index of each pair among `labels`."""
    recorded, result = recorded_layout(result), result.compute()
    result = result if CHANGE in result.dims else result.expand_dims(CHANGE)
    rows, positions = table(result, None), selected_pairs(result)
    series = np.zeros(len(rows), np.int64)
    for dim, along in labels.items():
        name = recorded.name(dim)
        if name in result.coords:
            own = _texts(result[name], label_index(result.variables[name]))
            places = (
                np.arange(len(own)) if own == along else look_up("The result's label", own, along)
            )
        elif result.sizes.get(name) == len(along):
            places = np.arange(len(along))
        else:
            raise ValueError(
                f"The result and the data differ along {dim!r}, and no labels match them up. Pass "
                "the whole result, and narrow the plot with `components`."
            )
        series = series * len(along) + np.take(places, positions.get(name, 0))
    verdict = rows.get(verdict_variable(result), np.nan)
    return rows.assign(_series=series, _verdict=verdict, _change=positions[CHANGE])


def check_grouped(result: xr.Dataset, group: Any) -> None:
    if group is not None and "by" not in result.attrs:
        raise ValueError(f"group={group!r} needs a result made with `by`. Leave it out.")


def by_preference(dtypes: Mapping[str, Any], dim: str, grouped: bool) -> list[str]:
    """Coordinates in the order in which they say where a change lies.

    The dimension's own comes first, unless it only numbers the rows of a table.
    """
    is_count = dim in dtypes and dtypes[dim].kind in "iu" and (grouped or dim == "index")
    return sorted(dtypes, key=lambda name: (name == dim) == is_count)


def data_labels(layout: Layout) -> Labels:
    return series_labels(layout.data, (*layout.problem_dims, *layout.component_dims))


def verdict_name(result: xr.Dataset) -> str:
    return "selective p" if verdict_variable(result) == "p_value" else "adjusted p"
