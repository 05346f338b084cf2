"""What either detector found, with one entry for each selected pair of a change and a component."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.arrays import joined, opens_run
from xcpsi._core.types import Floats, Ints

Pairs = Mapping[str, NDArray[Any]]  # arrays of one length, by the names below

# Indices into the whole (problem, component, point) array. The stretches are half open.
_INDICES = (
    *("problem", "component", "location", "location_before"),
    *("before_start", "before_stop", "after_start", "after_stop"),
    *("location_low", "location_high"),  # only from the tests of the detector without a window
)
# The score is the change's, so it repeats for each of its pairs. The others come from the tests.
_NUMBERS = (
    *("score", "effect", "std_error", "log_p", "ci_low", "ci_high", "log_p_naive"),
    "by_bound",  # 0 or 1, and only without a window
)


class LeftOut(NamedTuple):
    """For each reason, (any, 3): the sequences, problems and components that were not analysed."""

    constant: Ints
    without_noise: Ints


class Outcome(NamedTuple):
    pairs: Pairs  # ordered by problem, location and component
    left_out: LeftOut


class Run(NamedTuple):
    outcome: Any  # an Outcome, or a dask Delayed of one
    n_changes: int  # the most that a problem has: see `count_changes`
    penalties: dict[int, Floats]  # (P) by the sequence's index; empty if the count is given


def gather(parts: Iterable[Pairs | None], left_out: Iterable[LeftOut]) -> Outcome:
    """Join the pairs of all tasks, in any order. A task that found none may give None."""
    found = [part for part in parts if part is not None and len(part["location"])]
    if not found:
        found = [dict.fromkeys((*_INDICES, *_NUMBERS), np.empty(0))]
    pairs = {
        name: np.concatenate([part[name] for part in found]).astype(
            np.int64 if name in _INDICES else float, copy=False
        )
        for name in found[0]
    }
    order = np.lexsort([pairs["component"], pairs["location"], pairs["problem"]])
    nothing = LeftOut(*np.empty((2, 0, 3), np.int64))
    return Outcome({name: own[order] for name, own in pairs.items()}, joined([nothing, *left_out]))


def change_numbers(problems: Ints, locations: Ints) -> Ints:
    """For each pair, the rank of its location among the distinct locations of its problem."""
    order = np.lexsort([locations, problems])
    problems, locations = problems[order], locations[order]
    is_new = opens_run(problems) | opens_run(locations)
    overall = np.cumsum(is_new)
    numbers = np.empty(len(order), np.int64)
    numbers[order] = overall - overall[np.searchsorted(problems, problems)]
    return numbers


def count_changes(problems: Ints, locations: Ints) -> int:
    """The most distinct locations that a problem has, from those of all pairs in any order."""
    return int(change_numbers(problems, locations).max(initial=-1)) + 1
