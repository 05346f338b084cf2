"""The findings of all tasks, gathered into padded arrays."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.types import Floats
from xcpsi._core.window.inference import Estimates
from xcpsi._engine.job import Job
from xcpsi._engine.window.steps import Decision, Findings
from xcpsi._engine.window.units import Unit


class Outcome(NamedTuple):
    # "location", "location_before" and "score" are (P, C). "selected" and the fields of
    # `Estimates` are (P, C, D).
    arrays: dict[str, NDArray[Any]]
    # For each reason, the (sequence, problem, component) triples that were left out.
    left_out: dict[str, NDArray[np.int64]]


class Run(NamedTuple):
    outcome: Any  # an Outcome, or a dask Delayed of one
    n_changes: int
    penalties: dict[int, Floats]  # empty if the number of changes is given


def count_changes(job: Job, units: list[Unit], decisions: list[Decision]) -> int:
    """The most changes that a problem has."""
    counts = np.zeros(job.shape[0], np.int64)
    for unit, decision in zip(units, decisions, strict=True):
        np.add.at(counts, unit.problems.start + decision.changes.problems, 1)
    return int(counts.max())


def used_penalties(job: Job, units: list[Unit], decisions: list[Decision]) -> dict[int, Floats]:
    """The penalties (P) of each sequence that was searched, by its index."""
    penalties: dict[int, Floats] = {}
    for unit, decision in zip(units, decisions, strict=True):
        of_sequence = penalties.setdefault(unit.sequence_index, np.zeros(job.shape[0]))
        of_sequence[unit.problems.start : unit.problems.stop] = decision.penalties
    return penalties


def gather(
    shape: tuple[int, int, int], tested: bool, origins: list[tuple[int, int]], *parts: Any
) -> Outcome:
    """`parts` holds a decision for each (sequence, first problem) origin, then the findings."""
    decisions, findings = parts[: len(origins)], parts[len(origins) :]
    arrays: dict[str, NDArray[Any]] = {
        "location": np.full(shape[:2], -1),
        "location_before": np.full(shape[:2], -1),
        "score": np.full(shape[:2], np.nan),
        "selected": np.zeros(shape, bool),
    }
    arrays |= {name: np.full(shape, np.nan) for name in Estimates._fields if tested}
    _fill(arrays, [part for part in findings if part is not None])
    return Outcome(arrays, _left_out(origins, decisions))


def _fill(arrays: dict[str, NDArray[Any]], findings: list[Findings]) -> None:
    if not findings:
        return
    problems, locations, before, scores, selected = (
        np.concatenate(field) for field in zip(*(part[:5] for part in findings), strict=True)
    )
    order = np.lexsort([locations, problems])
    places = np.empty_like(order)
    places[order] = np.arange(len(order)) - np.searchsorted(problems[order], problems[order])
    arrays["location"][problems, places] = locations
    arrays["location_before"][problems, places] = before
    arrays["score"][problems, places] = scores
    arrays["selected"][problems, places] = selected
    estimates = [part.estimates for part in findings if part.estimates is not None]
    if estimates:
        changes, components = np.nonzero(selected)
        for name, values in zip(Estimates._fields, np.concatenate(estimates, axis=1), strict=True):
            arrays[name][problems[changes], places[changes], components] = values


def _left_out(
    origins: list[tuple[int, int]], decisions: tuple[Decision, ...]
) -> dict[str, NDArray[np.int64]]:
    left_out = {}
    for reason in ("constant", "without_noise"):
        triples = [np.empty((0, 3), np.int64)]
        for (sequence, first), decision in zip(origins, decisions, strict=True):
            problems, components = np.nonzero(getattr(decision.screening, reason))
            triples.append(
                np.stack([np.full_like(problems, sequence), first + problems, components], 1)
            )
        left_out[reason] = np.concatenate(triples)
    return left_out
