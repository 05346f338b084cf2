"""The tasks that read whole series: each is segmented, and its changes are tested."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.arrays import subset
from xcpsi._core.segments.estimates import Tested, better_tests, estimate_changes
from xcpsi._core.segments.locations import Options, options_of
from xcpsi._core.segments.partition import Discounts
from xcpsi._core.segments.plain import reported_changes
from xcpsi._core.segments.segmentation import Segmentation, segment
from xcpsi._core.types import Ints
from xcpsi._engine.screening import Screening, screen, value_range
from xcpsi._engine.segments.division import Unit

# Beyond this objective, rounding error would show in the p-values of a series' weak changes.
_LARGEST_OBJECTIVE = 1e13
_STRETCHES = ("before_start", "before_stop", "after_start", "after_stop")
_IS_STOP = np.array([0, 1, 0, 1])


class Findings(NamedTuple):
    # As in an `Outcome`, but with problems counted in the unit and points along the sequence. The
    # "score" is the series' own, and the location is still to be chosen from the `options`.
    pairs: dict[str, NDArray[Any]]
    # Tests for a "pair" to take if its location turns out to lie from "earliest" to "latest".
    offers: dict[str, NDArray[Any]]
    options: Options
    screening: Screening


def discounts_for(unit: Unit, discounts: Discounts, components: range) -> Discounts:
    """Those of a block, which is whole problems or a part of a single one."""
    first = components.start
    stop = (len(unit.problems) - 1) * unit.n_components + components.stop
    own = subset(discounts, np.arange(*np.searchsorted(discounts.series, [first, stop])))
    return own._replace(series=own.series - first)


def segment_block(
    unit: Unit, components: range, discounts: Discounts, values: NDArray[Any]
) -> tuple[Segmentation, Screening]:
    screening = screen(unit.covariance, value_range(values), components=components)
    problems, rows = np.indices(values.shape[:2]).reshape(2, -1)
    rows += components.start
    block = np.array(values, dtype=float, order="C").reshape(len(rows), -1)
    block[~screening.usable.ravel()] = np.nan
    autocovariance = unit.noise.autocovariance(problems, rows)
    # A copy, as the arrays that a worker receives may be read-only, which would compile anew.
    discounts = subset(discounts, np.arange(len(discounts.series)))
    noise = unit.noise.serial(problems, rows, autocovariance)
    penalties, tails = unit.penalties[problems], unit.covariance.tails_of(problems, rows)
    found = segment(block, noise, autocovariance, penalties, discounts, unit.detector, tails)
    _check_precision(unit, found)
    if (doubt := unit.sequence.doubt) is not None:
        series = np.stack([unit.problems.start + problems, rows])
        found = replace(
            found, widening=lambda own, *of_each: doubt.factors(series[:, own], *of_each)
        )
    return found, screening


def examine(unit: Unit, components: range, discounts: Discounts, values: NDArray[Any]) -> Findings:
    """Segment a block of series, and test their changes if the job has a method."""
    confidence = unit.confidence
    found, screening = segment_block(unit, components, discounts, values)
    changes, points = reported_changes(found), found.series.points
    rows = changes.rows
    places = found.places(rows, changes.knots, changes.allowed, confidence)
    options = options_of(places, points, changes, found.changes.knots[:, 1])
    problems, in_block = np.divmod(rows, len(components))
    pairs = {"problem": problems, "component": components.start + in_block, "score": changes.scores}

    if unit.method is None or not len(rows):
        return Findings(pairs | _in_points(points, rows, changes.stretches), {}, options, screening)
    tested = estimate_changes(found, changes, confidence)
    offers = better_tests(found, changes, tested.estimates.log_p, options, confidence)
    pairs |= _by_name(points, rows, tested)
    pairs["location_low"] = points[rows, places.likely[:, 0] - 1] + 1
    pairs["location_high"] = points[rows, places.likely[:, 1]]
    owners = rows[offers.changes]
    others = _by_name(points, owners, offers.tested) | {"pair": offers.changes}
    others["earliest"] = points[owners, offers.knots[:, 0] - 1] + 1
    others["latest"] = points[owners, offers.knots[:, 1]]
    return Findings(pairs, others, options, screening)


def _by_name(points: Ints, rows: Ints, tested: Tested) -> dict[str, NDArray[Any]]:
    named = tested.estimates._asdict() | {"by_bound": tested.by_bound}
    return named | _in_points(points, rows, tested.stretches)


def _in_points(points: Ints, rows: Ints, stretches: Ints) -> dict[str, NDArray[Any]]:
    ends = points[rows[:, None], stretches - _IS_STOP] + _IS_STOP
    return dict(zip(_STRETCHES, ends.T, strict=True))


def _check_precision(unit: Unit, found: Segmentation) -> None:
    totals = found.forward.best[np.arange(len(found.values)), found.series.counts]
    if not totals.max() <= _LARGEST_OBJECTIVE:
        row = int(np.nan_to_num(totals, nan=np.inf).argmax())
        values = found.values[row]
        point = int(np.nanargmax(np.abs(values - np.nanmedian(values))))
        raise ValueError(
            f"The value {values[point]:.3g} at index {unit.sequence.points[point]} is too large "
            "against the noise for double precision. Set fill values such as 1e36 to NaN, and "
            "check that `noise` is in the data's units."
        )
