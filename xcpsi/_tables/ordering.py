"""The order of a table's rows: by their locations where that is sure, and else the table's own."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from xcpsi._core.types import Ints
from xcpsi._labelled.inputs.labels import joint_codes
from xcpsi._labelled.inputs.place_names import CHROMOSOME
from xcpsi._tables.columns import Columns

_MONTHS = "january february march april may june july august september october november december"
_AFTER_AUTOSOMES = {"x": 1, "y": 2, "m": 3, "mt": 3}
_A_CHROMOSOME = re.compile(r"\d\d?[a-z]?|[xyzwm]|mt")
# As in "Q1 2020" or "week 5/21", where the first number is not the coarser.
_YEAR_LAST = re.compile(r"\D*(\d\d?\D+){1,2}(19|20)?\d\d")
_VERSION = re.compile(r"\D*\d+(\.(0|[1-9]\d?))+")
_NO_DECIMAL = re.compile(r"(?i)(v|version|release)?[-_ ]?\d|.*\d\.\d+\.")


def location_ranks(locations: Columns) -> tuple[Ints, Ints]:
    """Each row's place among the distinct locations, and the same as far as their order is sure.

    The second leaves out the last column if it has none, so it does not gather repeated labels.
    """
    ranks = sure = np.zeros(len(next(iter(locations.values()))), np.int64)
    for column in locations.values():
        if (own := _sure_ranks(column)) is None:
            sure, ranks = ranks, joint_codes([ranks, joint_codes([ranks, column], sort=False)])
        else:
            sure = ranks = joint_codes([ranks, own])
    return ranks, sure


def _sure_ranks(column: pd.Series) -> Ints | None:
    """None for text in no known order: all but months, chromosomes, versions, "day 1", "day 2"."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(np.int64)
    if not isinstance(column.iloc[0], str):
        return pd.factorize(column, sort=True)[0]
    labels = sorted(column.unique(), key=_natural_key)
    if months := _months(labels):
        return column.map(months).to_numpy(np.int64)
    # A genome may have more scaffolds than chromosomes, but they hold few of its rows.
    chromosomes = [label for label in labels if _A_CHROMOSOME.fullmatch(_bare(label))]
    is_genome = column.isin(chromosomes).mean() > 0.5
    return pd.Index(labels).get_indexer(column) if is_genome or _are_numbered(labels) else None


def _are_numbered(labels: list[str]) -> bool:
    """Whether they differ only in numbers, of which the first is the coarsest."""
    if all(map(_VERSION.fullmatch, labels)) and any(map(_NO_DECIMAL.match, labels)):
        return len({re.split(r"\d", label)[0] for label in labels}) == 1  # 1.2 beside 1.2.1
    same_words = len({re.sub(r"\d+", "0", _bare(label)) for label in labels}) == 1
    # "dose 0.25" comes before "dose 0.5", but "python3.10" after "python3.9".
    widths = {len(digits) for label in labels for digits in re.findall(r"\.(\d+)", label)}
    return same_words and len(widths) < 2 and not any(map(_YEAR_LAST.fullmatch, labels))


def _months(labels: Iterable[str]) -> dict[str, int] | None:
    """The number of each month, if all labels name one, in full or for short."""
    numbers = {
        label: number
        for label in labels
        for number, month in enumerate(_MONTHS.split())
        if len(label) > 2 and month.startswith(label.lower().rstrip("."))
    }
    return numbers if numbers.keys() == set(labels) else None


def _bare(label: str) -> str:
    return re.sub(rf"^{CHROMOSOME}[ _]?", "", label.lower())


def _natural_key(label: str) -> tuple[int, list[str | int], str]:
    """2 before 10 before X."""
    name = _bare(label)
    kind = 0 if name[:1].isdigit() else _AFTER_AUTOSOMES.get(name, len(_AFTER_AUTOSOMES))
    parts = re.split(r"(\d+)", name)
    return kind, [int(part) if place % 2 else part for place, part in enumerate(parts)], label
