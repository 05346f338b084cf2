"""The tasks that read all the components of a tile: the survey, and the search for sites."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.arrays import joined, subset
from xcpsi._core.segments.partition import NO_DISCOUNTS, Discounts
from xcpsi._core.segments.scaling import scaling_of
from xcpsi._core.segments.sites import Cohort, find_discounts
from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._engine.screening import screen, value_range
from xcpsi._engine.segments.division import Tile, Unit

# Up to this many correlated components, each has so large a part in the common factors that they
# are regressed out one by one. A dense model always is, as its tests are promised to be exact.
_FEW_COMPONENTS = 12


class Survey(NamedTuple):
    """Of P problems."""

    usable: Bools  # (P, D)
    filled: Bools  # (P, n): whether any component is observed
    spreads: Floats  # (P, D): the standard deviation of the noise
    variances: Floats  # (P, D, SCALES): see `Scaling`; relative to that


def survey_tile(values: NDArray[Any]) -> tuple[Floats, Bools]:
    return value_range(values), ~np.isnan(values).all(axis=1)


def survey(unit: Unit, *tiles: tuple[Floats, Bools]) -> Survey:
    extremes, filled = zip(*tiles, strict=True)
    usable = screen(unit.covariance, *extremes).usable
    autocovariance = unit.noise.autocovariance(*np.indices(usable.shape).reshape(2, -1))
    variances = scaling_of(autocovariance, unit.n_points, unit.detector).window_variances
    return Survey(
        usable,
        np.concatenate(filled, axis=1),
        np.sqrt(autocovariance[:, 0]).reshape(usable.shape),
        (variances / autocovariance[:, :1]).reshape(*usable.shape, -1),
    )


def site_reads(unit: Unit, surveyed: Survey) -> list[tuple[Tile | None, range]]:
    """The tiles, with the points that each needs. Several problems are small, and read whole."""
    if len(unit.problems) > 1:
        return [(None, range(unit.n_points))]
    # Empty locations are left out, so that a change is shared across a gap of any length.
    kept = np.flatnonzero(surveyed.filled[0])
    return [
        (tile, range(kept[tile.with_halo[0]], kept[tile.with_halo[-1]] + 1))
        for tile in unit.tiles(len(kept))
    ]


def find_sites(
    unit: Unit, surveyed: Survey, tile: Tile | None, points: range, values: NDArray[Any]
) -> Discounts:
    """For the unit's flattened series."""
    parts = []
    for problem, (usable, filled) in enumerate(zip(surveyed.usable, surveyed.filled, strict=True)):
        rows, columns = np.flatnonzero(usable), np.flatnonzero(filled[points.start : points.stop])
        if len(rows) < 2:
            continue
        levels = unit.noise.levels(np.full_like(rows, problem), rows, points.start, points.stop)
        cohort = Cohort(
            np.divide(
                _cut(values[problem], rows, columns),
                surveyed.spreads[problem, rows, None],
                order="C",
                dtype=float,
            ),
            _cut(levels, None, columns) if levels.shape[1] > 1 else levels,
            surveyed.variances[problem, rows],
            unit.noise.correlation(problem, rows),
        )
        one_by_one = unit.covariance.sigma is not None or len(rows) <= _FEW_COMPONENTS
        found = find_discounts(cohort, int(filled.sum()), unit.default_penalty, one_by_one)
        if tile is not None:
            places = found.locations + tile.with_halo.start
            found = subset(found, (places >= tile.core.start) & (places < tile.core.stop))
        series = problem * unit.n_components + rows[found.series]
        parts.append(Discounts(series, points.start + columns[found.locations], found.shares))
    return merge_discounts(*parts)


def merge_discounts(*parts: Discounts) -> Discounts:
    """In order of series. The parts come in order of location."""
    merged = joined([NO_DISCOUNTS, *parts])
    return subset(merged, np.argsort(merged.series, kind="stable"))


def _cut(array: NDArray[Any], rows: Ints | None, columns: Ints) -> NDArray[Any]:
    """Without a copy where nothing is left out."""
    array = array if rows is None or len(rows) == len(array) else array[rows]
    return array if len(columns) == array.shape[1] else np.take(array, columns, axis=1)
