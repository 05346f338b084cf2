"""The selected pairs of a result, whatever xarray has done to it since: right, or refused."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._engine.outcome import change_numbers
from xcpsi._labelled.inputs.labels import joint_codes
from xcpsi._labelled.reading.migration import opened
from xcpsi._labelled.results import schema, stamps
from xcpsi._labelled.results.schema import ADJUSTED, CHANGE, LABEL, PAIR

# The two forms of a p-value agree to this, even if they were rounded to two decimals.
_ROUNDING = 0.02


class Reading:
    """A result in memory. Each array that it returns has an entry for each selected pair."""

    def __init__(self, result: xr.Dataset, needs_inference: bool = False):
        self.result = opened(result, needs_inference).compute()
        self.attrs = self.result.attrs
        self.recorded = schema.recorded_layout(self.attrs)
        self.by: str | None = self.attrs.get("by")
        # Format 1 has no stamps, nor has a choice of variables. Those are taken as they stand.
        self.stamped = all(name in self.result.variables for name in schema.STAMPS)
        self.selected = self.result.variables["selected"]
        self.chosen = self._chosen()
        # The position of each pair along each dimension.
        self.places: dict[Hashable, Ints] = dict(
            zip(self.selected.dims, np.nonzero(np.atleast_1d(self.chosen)), strict=False)
        )
        self.n_pairs = int(self.chosen.sum())
        if self.stamped:
            self._check_labels()

    def _chosen(self) -> Bools:
        # `where` and `reindex` turn the mask into floats or objects, with NaN for what they hid.
        flags = self.selected.values.astype(float)
        if not self.stamped:
            return flags == 1
        stamp = self.result.variables[schema.OF_PAIR]
        if set(stamp.dims) != set(self.selected.dims):
            raise _altered()
        marks = stamp.transpose(*self.selected.dims).values.astype(float)
        # What was hidden and then filled has the fill value in both.
        chosen = (flags != 0) & ~np.isnan(flags) & (flags != marks)
        if (flags[chosen] != 1).any() or not stamps.is_stamp(marks[chosen]).all():
            raise _altered()
        return chosen

    def _check_labels(self) -> None:
        """Refuse pairs that stand under the location, score or labels of another."""
        names = [self.label_name(*key) for key in self.recorded.stamped_labels(self.by)]
        shown = map(self.column, ["location", "score", *filter(self.covers, names)])
        if np.array_equal(self.column(schema.OF_PAIR), stamps.pair_stamps(*shown)):
            return
        if not self._is_relabelled():
            raise ValueError(
                "Some pairs of the result stand under the location or the labels of others. That "
                "happens when grids are joined, as xarray may keep the first one's coordinates, or "
                'when `location` is edited. Make the results with layout="pairs", and join them '
                'with xr.concat(results, "pair", data_vars="minimal").'
            )

    def _is_relabelled(self) -> bool:
        """Whether the labels can only differ from the stamps because the user changed them."""
        location = self.column("location")
        if self.is_list and self.selected.dims == (PAIR,):  # Each pair has labels of its own.
            if not all(map(self.covers, schema.STRETCHES)):
                return True
            # The scan's stretches may lie a little off the place that a cohort has agreed on.
            is_off = self.covers("by_bound") and self.column("by_bound") == 1
            low = np.where(is_off, *map(self.column, ("before_start", "before_stop")))
            high = np.where(is_off, *map(self.column, ("after_stop", "after_start")))
            return bool(((low <= location) & (location <= high)).all())
        if self.series is None:
            return False
        cells = self.column(schema.CELL)
        # One analysis gives one series one label, and one pair one stamp.
        return (
            bool((cells % self.recorded.n_locations == location).all())
            and _determines(cells, self.column(schema.OF_PAIR))
            and all(
                _determines(self.column(name), self.original_places(dim))
                for dim in self.recorded.series_dims
                if (name := self.label_name(dim)) not in {None, *self.places}
            )
        )

    @property
    def is_list(self) -> bool:
        """Whether it was made with ``layout="pairs"``."""
        return bool(self.attrs.get("layout") == "pairs")

    @property
    def is_cut(self) -> bool:
        """Whether it is known to have lost entries along ``changepoint`` or ``pair``."""
        size = self.result.sizes.get(PAIR if self.is_list else CHANGE)
        size = 1 if size is None and not self.result["location"].ndim else size
        return self.is_one_analysis and size is not None and size < self.attrs.get("n_entries", 0)

    def covers(self, name: Hashable) -> bool:
        """Whether the result has this variable, with one value for each pair."""
        variable = self.result.variables.get(name)
        return variable is not None and set(variable.dims) <= set(self.places)

    def column(self, name: Hashable) -> NDArray[Any]:
        return self.of_pairs(self.result.variables[name])

    def of_pairs(self, variable: xr.Variable) -> NDArray[Any]:
        if not set(variable.dims) <= set(self.places):
            raise _altered()
        index = tuple(self.places[dim] for dim in variable.dims)
        return np.broadcast_to(variable.values[index] if index else variable.values, self.n_pairs)

    def label_name(self, original: str, mark: str = LABEL) -> Hashable | None:
        """The variable that now holds a coordinate of the data, if any does."""
        given = self.recorded.name(original) + schema.suffix_of(mark)
        variables = self.result.variables
        marked = [name for name in variables if variables[name].attrs.get(mark) == original]
        if given in marked or len(marked) == 1:
            return given if given in marked else marked[0]
        # New labels under the old name have no mark.
        is_plain = given in variables and variables[given].attrs.keys().isdisjoint(schema.MARKS)
        return given if is_plain else None

    @cached_property
    def has_own_settings(self) -> bool:
        """Whether the settings and the noise in the attributes are those of every pair."""
        own = stamps.settings_stamp(self.attrs)
        return not self.stamped or bool((self.column(schema.OF_SETTINGS) == own).all())

    @cached_property
    def is_one_analysis(self) -> bool:
        """Whether the attributes describe every pair, and not just those of a join's first part."""
        return self.has_own_settings and (
            not self.stamped
            or bool((self.column(schema.OF_DATA) == self.recorded.data_stamp).all())
        )

    @cached_property
    def series(self) -> Ints | None:
        """The flat index of each pair's series in the analysed array, if there is one such."""
        if not (self.stamped and self.is_one_analysis and self.recorded.n_locations):
            return None
        return self.column(schema.CELL).astype(np.int64) // self.recorded.n_locations

    def original_places(self, dim: str) -> Ints | None:
        """Where along one of its dimensions the analysed array had each pair, if that is known."""
        if self.series is None:
            return None
        axis = self.recorded.series_dims.index(dim)
        return np.unravel_index(self.series, self.recorded.series_shape)[axis]

    def dims_of(self, dim: str) -> set[Hashable]:
        """The dimension that now stands for one that the result had, if it can be traced."""
        if dim in self.recorded.series_dims:
            name, tracers = self.recorded.name(dim), [self.label_name(dim)]
        else:
            name, tracers = dim, [dim, "location"]
        if name in self.places:
            return {name}
        found = [self.result.variables[name].dims for name in tracers if self.covers(name)]
        return {dims[0] for dims in found if len(dims) == 1}

    def changes(self) -> Ints:
        """What `plot_test` calls each pair's change: its position along ``changepoint``."""
        if CHANGE in self.places:
            return self.places[CHANGE]
        if self.covers(CHANGE) and self.column(CHANGE).dtype.kind in "iuf":
            return self.column(CHANGE).astype(np.int64)
        for dim in () if self.is_list else self.dims_of(CHANGE):
            if not isinstance(self.result.indexes.get(dim), pd.MultiIndex):  # renamed or swapped
                return self.places[dim]
        return change_numbers(np.zeros(self.n_pairs, np.int64), self.column("location"))

    def p_values(self) -> Floats:
        p_values = self.column("p_value").astype(float)
        # A join with a mere detection leaves NaN, or what has been filled in for it.
        if not self.has_own_settings and not np.allclose(
            p_values, 10 ** self.column("log10_p_value").clip(max=1), rtol=0, atol=_ROUNDING
        ):
            raise ValueError(
                "The result joins pairs that were tested with pairs that were only detected. Run "
                "`infer` on every part before you join them."
            )
        return p_values

    @property
    def verdict_name(self) -> str | None:
        """The p-value that decides significance; None for a detection."""
        return next((name for name in (ADJUSTED, "p_value") if name in self.result), None)

    def verdicts(self) -> Floats:
        if self.verdict_name is None:
            return np.full(self.n_pairs, np.nan)
        p_values, verdicts = self.p_values(), self.column(self.verdict_name).astype(float)
        if (~(verdicts >= p_values - _ROUNDING * verdicts) & ~np.isnan(p_values)).any():
            raise ValueError(
                f"Only some pairs of the result have a valid {ADJUSTED!r}. Call `adjust` again, "
                "now that the parts are joined, or drop that variable."
            )
        return verdicts


def _determines(keys: NDArray[Any], values: Any) -> bool:
    """Whether equal keys have equal values."""
    return bool(joint_codes([keys], False).max() == joint_codes([keys, values], False).max())


def _altered() -> ValueError:
    return ValueError(
        "The result's variables no longer describe the same pairs, as after arithmetic, a "
        "reduction, or an edit that selects further pairs. Use the result as it was returned, and "
        "compute on single variables such as result['effect']."
    )
