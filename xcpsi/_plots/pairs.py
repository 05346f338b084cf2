"""The selected pairs of a result, tied to the rows of the data and narrowed as the user asks."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._core.types import Ints
from xcpsi._labelled.inputs.labels import data_labels, loaded_labels
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._labelled.inputs.zones import zoned
from xcpsi._labelled.reading.pair_list import Reading
from xcpsi._labelled.results.schema import ADJUSTED
from xcpsi._noise.axes import label_key
from xcpsi._warn import listing

Labels = dict[str, list[str]]


def label_texts(label: xr.Variable) -> list[str]:
    """As the user knows them: times are in their own zone."""
    stored = loaded_labels(label)
    return [label_key(each) for each in pd.Index(zoned(stored.values.ravel(), stored.attrs))]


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


def check_grouped(result: xr.Dataset, group: Any) -> None:
    if group is not None and "by" not in result.attrs:
        raise ValueError(f"group={group!r} needs a result made with `by`. Leave it out.")


def by_preference(dtypes: Mapping[str, Any], dim: str, grouped: bool) -> list[str]:
    """Coordinates in the order in which they say where a change lies.

    The dimension's own comes first, unless it only numbers the rows of a table.
    """
    is_count = dim in dtypes and dtypes[dim].kind in "iu" and (grouped or dim == "index")
    return sorted(dtypes, key=lambda name: (name == dim) == is_count)


def labels_of_series(layout: Layout) -> Labels:
    """The labels along each dimension of series, as text; positions where there are none."""
    data = layout.data
    return {
        dim: label_texts(data[dim].variable)
        if dim in data_labels(data)
        else [label_key(label) for label in data.get_index(dim)]
        for dim in layout.series_dims
    }


def verdict_name(reading: Reading) -> str | None:
    return {None: None, "p_value": "selective p", ADJUSTED: "adjusted p"}[reading.verdict_name]
