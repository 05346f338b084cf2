"""Which pairs of a result belong to one problem, after its dimensions have been rearranged."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from xcpsi._core.types import Ints
from xcpsi._labelled.inputs.labels import joint_codes
from xcpsi._labelled.reading.pair_list import Reading
from xcpsi._labelled.results import schema
from xcpsi._labelled.results.schema import CHANGE, PAIR


def families(reading: Reading) -> Ints:
    """A number for each set of pairs that is adjusted together.

    That is a problem. A dimension that was added afterwards counts as one of problems.
    """
    recorded = reading.recorded
    known = set().union(*map(reading.dims_of, (PAIR, CHANGE, *recorded.series_dims)))
    added = [dim for dim in reading.places if dim not in known]
    own = (PAIR,) if reading.is_list else (CHANGE, *recorded.series_dims)
    keys = [_problem_keys(reading, dim) for dim in recorded.problem_dims]
    if _has_foreign_levels(reading) or (added and any(_is_lost(reading, dim) for dim in own)):
        # Within one analysis they can only be old dimensions under new names, or repeat its pairs.
        if reading.series is None:
            raise _untraceable(reading)
        added = []
    if added and not all(keys):
        raise _untraceable(reading)
    told_by = [*(key for own in keys for key in own), *(reading.places[dim] for dim in added)]
    numbers = joint_codes([np.zeros(reading.n_pairs), *told_by], sort=False)
    if reading.stamped:
        identities = [numbers, *map(reading.column, ("effect", *schema.STAMPS))]
        if joint_codes(identities, sort=False).max(initial=-1) + 1 < reading.n_pairs:
            raise ValueError(
                "The result holds some pairs more than once, and they would count as separate "
                "tests. Select each pair once, or adjust before you reshape or join."
            )
    return numbers


def _problem_keys(reading: Reading, dim: str) -> list[Ints]:
    """All that tells the problems along one dimension apart, since their labels may repeat."""
    name, original = reading.label_name(dim), reading.original_places(dim)
    keys = [] if original is None else [original]
    keys += [] if name is None else [reading.column(name)]
    along = set() if reading.is_list else reading.dims_of(dim)
    others = (other for other in (CHANGE, *reading.recorded.series_dims) if other != dim)
    stacked = along & set().union(*map(reading.dims_of, others))
    stacked |= {each for each in along if _levels(reading, each)}
    if original is None and not all(reading.result.get_index(each).is_unique for each in stacked):
        raise _untraceable(reading)
    return keys + [reading.places[each] for each in along - stacked]


def _is_lost(reading: Reading, dim: str) -> bool:
    """Whether a dimension can neither be traced, nor is known to have been selected away."""
    name = reading.label_name(dim) if dim in reading.recorded.series_dims else "location"
    return not reading.dims_of(dim) and (name is None or reading.result.variables[name].ndim > 0)


def _levels(reading: Reading, dim: Hashable) -> list[Hashable]:
    index = reading.result.indexes.get(dim)
    return list(index.names) if isinstance(index, pd.MultiIndex) else []


def _has_foreign_levels(reading: Reading) -> bool:
    """Whether something other than the result's own labels has been stacked."""
    own = {*schema.RESERVED, PAIR, *reading.recorded.names(reading.recorded.series_dims)}
    return any(
        name not in own and reading.result.variables[name].attrs.keys().isdisjoint(schema.MARKS)
        for dim in reading.places
        for name in _levels(reading, dim)
    )


def _untraceable(reading: Reading) -> ValueError:
    return ValueError(
        f"The dimensions {tuple(reading.places)} no longer tell which pairs belong to one problem. "
        "Give them their own names back, or adjust before you reshape."
    )
