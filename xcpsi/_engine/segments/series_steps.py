"""The tasks that read whole series: each is segmented, and its changes are tested."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.regions import Estimates
from xcpsi._core.segments.inference import Segmentation, estimate_changes, segment
from xcpsi._core.segments.locations import Options
from xcpsi._core.segments.partition import Discounts
from xcpsi._engine.screening import Screening, screen, value_range
from xcpsi._engine.segments.units import Unit

# Beyond this objective, rounding error would show in the p-values of a series' weak changes.
_LARGEST_OBJECTIVE = 1e13


class Findings(NamedTuple):
    # As in an `Outcome`, but with problems counted in the unit and points along the sequence. The
    # "score" is the series' own, and the location is still to be chosen from the `options`.
    pairs: dict[str, NDArray[Any]]
    options: Options
    screening: Screening


def discounts_for(unit: Unit, discounts: Discounts, components: range) -> Discounts:
    """Those of a block, which is whole problems or a part of a single one."""
    first = components.start
    stop = (len(unit.problems) - 1) * unit.n_components + components.stop
    own = discounts.subset(np.arange(*np.searchsorted(discounts.series, [first, stop])))
    return own._replace(series=own.series - first)


def segment_block(
    unit: Unit, components: range, discounts: Discounts, values: NDArray[Any]
) -> tuple[Segmentation, Screening]:
    screening = screen(unit.noise.covariance, value_range(values), components=components)
    problems, rows = np.indices(values.shape[:2]).reshape(2, -1)
    rows += components.start
    block = np.array(values, dtype=float, order="C").reshape(len(rows), -1)
    block[~screening.usable.ravel()] = np.nan
    autocovariance = unit.noise.autocovariance(problems, rows)
    # A copy, as the arrays that a worker receives may be read-only, which would compile anew.
    discounts = discounts.subset(np.arange(len(discounts.series)))
    noise = unit.noise.serial(problems, rows, autocovariance)
    found = segment(
        block,
        noise,
        autocovariance,
        unit.penalties[problems],
        discounts,
        unit.segmenter,
        unit.noise.tails(len(unit.problems), components),
    )
    _check_precision(unit, found)
    return found, screening


def examine(
    unit: Unit,
    components: range,
    discounts: Discounts,
    confidence: float | None,
    values: NDArray[Any],
) -> Findings:
    """Segment a block of series, and test their changes unless `confidence` is None."""
    found, screening = segment_block(unit, components, discounts, values)
    rows, points = found.changes.series, found.series.points
    options, interval = found.places(confidence or 0.0)
    problems, places = np.divmod(rows, len(components))
    pairs = {
        "problem": problems,
        "component": components.start + places,
        "score": found.changes.gains,
        "before_start": points[rows, found.stretches[:, 0]],
        "before_stop": points[rows, found.stretches[:, 1] - 1] + 1,
        "after_start": points[rows, found.stretches[:, 2]],
        "after_stop": points[rows, found.stretches[:, 3] - 1] + 1,
    }
    if confidence is not None and len(rows):
        tails = unit.noise.tails(len(unit.problems), components)
        batches = [estimate_changes(tests, tails, confidence) for _, tests in found.tests()]
        pairs |= dict(zip(Estimates._fields, np.concatenate(batches, axis=1), strict=True))
        pairs |= {"location_low": interval[:, 0], "location_high": interval[:, 1]}
    return Findings(pairs, options, screening)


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
