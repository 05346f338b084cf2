"""The coordinate that cycles and trends follow."""

from datetime import timedelta
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._core.types import Floats

_DAY = pd.Timedelta(days=1)
_YEAR = 365.2425
_OTHER_YEARS = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0, "julian": 365.25}


class Timeline(NamedTuple):
    times: Floats
    unit: str
    year: float | None = None  # in days, which are the unit of any times

    @property
    def usual_periods(self) -> tuple[float, ...]:
        return () if self.year is None else (self.year, 7.0, 1.0)

    def as_given(self, period: float) -> float | str:
        """The inverse of `period`."""
        if self.year is None:
            return period
        return "year" if period == self.year else str((period * _DAY).round("us"))

    def period(self, given: Any) -> float:
        """One of the user's ``cycles``, in the timeline's unit."""
        is_number = isinstance(given, Real) and not isinstance(given, bool | np.timedelta64)
        if self.year is None and is_number:
            return float(given)
        if self.year is None:
            raise ValueError(
                f"cycles={given!r:.60} is not a number, and the dimension's coordinate does not "
                f"hold times. Give the period in {self.unit}, or assign dates to the dimension."
            )
        if isinstance(given, str) and given == "year":
            return self.year
        if isinstance(given, str | timedelta | np.timedelta64) and not str(given).isdigit():
            try:
                return pd.Timedelta(given) / _DAY
            except ValueError:
                pass
        raise ValueError(
            f"cycles={given!r:.60} is not a period in time. Give 'year', or a duration such as "
            "'7D' or '12h'."
        )


def timeline_of(data: xr.DataArray, dim: str, points: range | Any) -> Timeline:
    """Of these points, from the first. They are counted if the dimension's labels are no use."""
    counted = Timeline(np.arange(len(points), dtype=float), "points")
    if dim not in data.coords or isinstance(index := data.get_index(dim), pd.MultiIndex):
        return counted
    index = index[np.asarray(points)]
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type == "date":
        index = pd.to_datetime(index)
    if isinstance(index, pd.DatetimeIndex):
        index = index.tz_localize(None)  # People and their machines keep to the local clock.
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | xr.CFTimeIndex):
        year = _OTHER_YEARS.get(getattr(index, "calendar", ""), _YEAR)
        elapsed = pd.to_timedelta(index.values - index.values[0])
        found = Timeline((elapsed / _DAY).to_numpy(float, na_value=np.nan), "days", year)
    elif index.dtype.kind in "iuf":
        times = index.to_numpy(float, na_value=np.nan)
        found = Timeline(times - times[0], f"units of {dim!r}")
    else:
        return counted
    return found if np.isfinite(found.times).all() and found.times.any() else counted
