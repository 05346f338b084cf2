"""Which of the raw values are readings, each with noise of its own."""

from typing import NamedTuple

import numpy as np

from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._noise.inspection.fills import fill_values
from xcpsi._noise.inspection.interpolation import interpolated
from xcpsi._noise.inspection.packed import Packed
from xcpsi._noise.inspection.rounding import resolution_of
from xcpsi._noise.inspection.runs import Runs, equal_runs


class Readings(NamedTuple):
    series: Packed
    resolution: Floats  # (R)
    skipped: Bools  # (R, n): fill values, repeats and interpolated points
    fill_values: Floats  # the distinct ones
    runs: Runs  # with `exact` at the places of the raw values


def readings_of(values: Floats, groups: Ints, has_codes: bool = True) -> Readings:
    """`groups` (n) numbers the sequence of each point, and ascends."""
    whole = Packed.of(values, groups)
    is_fill = fill_values(whole) if has_codes else np.zeros(values.shape, bool)
    series = whole.without(is_fill)
    resolution = resolution_of(series)
    runs = equal_runs(series, resolution)
    is_dead = runs.repeats | interpolated(series, resolution)
    live = series.without(is_dead | runs.exact)
    return Readings(
        live.without(np.broadcast_to(runs.is_staircase[:, None], values.shape)),
        resolution if live is series else resolution_of(live),
        whole.unpacked(is_fill) | series.unpacked(is_dead),
        np.unique(whole.values[is_fill]),
        runs._replace(exact=series.unpacked(runs.exact)),
    )
