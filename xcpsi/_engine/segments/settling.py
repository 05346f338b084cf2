"""The findings of a unit's series, brought together: pairs that share a change get one location."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.arrays import joined
from xcpsi._core.segments.locations import NEAR, Options, shared_locations
from xcpsi._engine.outcome import LeftOut, Pairs
from xcpsi._engine.screening import Screening
from xcpsi._engine.segments.division import Unit
from xcpsi._engine.segments.series_tasks import Findings

Columns = dict[str, NDArray[Any]]


def settle(unit: Unit, *findings: Findings) -> tuple[Pairs | None, LeftOut]:
    """In the indices of the whole array."""
    screening = Screening(*np.concatenate([each.screening for each in findings], axis=2))
    found = [each for each in findings if len(each.pairs["problem"])]
    return _pairs_of(unit, found) if found else None, unit.left_out(screening)


def _pairs_of(unit: Unit, findings: list[Findings]) -> Pairs:
    # The pairs' numbers start afresh in each block.
    firsts = np.cumsum([0, *(len(each.pairs["problem"]) for each in findings)])
    numbered = list(zip(findings, firsts, strict=False))
    pairs = _concatenated([each.pairs for each in findings])
    _locate(pairs, joined(f.options._replace(pairs=f.options.pairs + n) for f, n in numbered), unit)
    if unit.method is not None:
        offers = _concatenated([f.offers | {"pair": f.offers["pair"] + n} for f, n in numbered])
        _take_offers(pairs, offers)
        pairs["location_low"] = np.minimum(pairs["location_low"], pairs["location"])
        pairs["location_high"] = np.maximum(pairs["location_high"], pairs["location"])
    pairs["problem"] += unit.problems.start
    points = np.asarray(unit.sequence.points)
    for name, indices in pairs.items():
        if name.endswith("_stop"):
            pairs[name] = points[indices - 1] + 1
        elif name.startswith(("location", "before", "after")):
            pairs[name] = points[indices]
    return pairs


def _concatenated(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _locate(pairs: Columns, options: Options, unit: Unit) -> None:
    """Give each pair its location, and the score of all that share it."""
    # The problems are laid end to end, so that they share nothing.
    offsets = pairs["problem"] * (unit.n_points + NEAR)
    earliest, latest = offsets[options.pairs] + [options.earliest, options.latest]
    places = shared_locations(options._replace(earliest=earliest, latest=latest))
    changes = np.unique(places, return_inverse=True)[1]
    pairs["score"] = np.bincount(changes, pairs["score"])[changes]
    pairs["location"], pairs["location_before"] = places - offsets, places - offsets - 1


def _take_offers(pairs: Columns, offers: Columns) -> None:
    owners = offers.pop("pair")
    chosen = pairs["location"][owners]
    fits = (offers.pop("earliest") <= chosen) & (chosen <= offers.pop("latest"))
    for name, values in offers.items():
        pairs[name][owners[fits]] = values[fits]
