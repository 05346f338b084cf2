"""The horizontal axis: the user's coordinate, with the groups side by side."""

import re
from typing import Any, NamedTuple

import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes

from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._labelled.inputs.groups import Group
from xcpsi._labelled.inputs.labels import storable
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._labelled.inputs.sequence_order import in_order, share_of_rises
from xcpsi._labelled.inputs.zones import ZONE
from xcpsi._plots.binning import N_PIXELS
from xcpsi._plots.pairs import by_preference
from xcpsi._plots.style import AS_TYPED, NEUTRAL
from xcpsi._warn import listing

_PER_MEGABASE = {"bp": 1e6, "kb": 1e3}
# A gap is this many usual steps. Of points scattered at random, one step in 10,000 is as long.
_GAP_STEPS = 4
_FEW_FAULTS = 0.05  # of the points of a coordinate


class Coordinate(NamedTuple):
    values: Floats  # at every point of the array
    title: str
    timezone: str | None = None  # set for dates


class Track(NamedTuple):
    points: Ints  # the points shown, from left to right
    x: Floats  # ascending
    bounds: Floats  # (groups + 1): where each group begins and ends
    group_names: list[str]
    coordinate: Coordinate
    places: Ints  # of each point of the array among `points`; -1 if it is not shown
    breaks: Ints  # the places at which a group begins, or the data resumes after a gap

    def x_of_changes(self, locations: Ints) -> Floats:
        """Half-way between the points before and after; NaN for a change that is not shown."""
        places = self.places[locations]
        return np.where(places > 0, (self.x[places] + self.x[places - 1]) / 2, np.nan)

    def pixels(self) -> tuple[Floats, Ints, Bools]:
        """Their edges, the place of the point nearest to each, and whether it lies in a gap."""
        edges = np.linspace(self.bounds[0], self.bounds[-1], N_PIXELS + 1)
        centres = (edges[1:] + edges[:-1]) / 2
        nearest = np.searchsorted((self.x[1:] + self.x[:-1]) / 2, centres)
        in_break = np.isin(np.searchsorted(self.x, centres), self.breaks)
        reach = max(_usual_step(self.x), edges[1] - edges[0])
        return edges, nearest, in_break & (np.abs(self.x[nearest] - centres) > reach)

    def covered(self, starts: Ints, observed: Bools) -> Bools:
        """(rows, bins): whether a row has data in a bin, or on both sides with no gap between.

        Bin b begins at the place ``starts[b]``.
        """
        x, covered = self.x[starts], observed.copy()
        for row, own in zip(covered, map(np.flatnonzero, observed), strict=True):
            if len(own):
                is_short = np.diff(x[own]) <= _least_gap(x[own], self.bounds[-1] - self.bounds[0])
                row[own[0] : own[-1]] |= np.repeat(is_short, np.diff(own))
        return covered


def make_track(layout: Layout, groups: list[Group], by: str | None, x: str | None) -> Track:
    coordinate = _choose_coordinate(layout, groups, by, x)
    parts, bounds = [], [0.0]
    for group in groups:
        # The analysis goes by the order of the points, so a step backwards is drawn as none.
        along = np.fmax.accumulate(coordinate.values[group.points])
        along = np.nan_to_num(along, nan=np.fmin.reduce(along, initial=np.finfo(float).max))
        margin = (along[-1] - along[0]) / max(len(along) - 1, 1) / 2 or 0.5
        if len(groups) == 1:
            bounds[0] = along[0] - margin
        parts.append(along - along[0] + bounds[-1] + margin)
        bounds.append(parts[-1][-1] + margin)
    points = np.concatenate([np.asarray(group.points) for group in groups])
    places = np.full(layout.shape[2], -1)
    places[points] = np.arange(len(points))
    along, names = np.concatenate(parts), [group.key for group in groups]
    after_gaps = np.flatnonzero(np.diff(along) > _least_gap(along, bounds[-1] - bounds[0])) + 1
    breaks = np.union1d(after_gaps, np.cumsum([len(part) for part in parts])[:-1])
    return Track(points, along, np.array(bounds), names, coordinate, places, breaks)


def _least_gap(x: Floats, width: float) -> float:
    return max(_GAP_STEPS * _usual_step(x), 2 * width / N_PIXELS)


def _usual_step(x: Floats) -> float:
    """A step that nine in ten do not exceed."""
    steps = np.diff(x)
    return float(np.quantile(steps[steps > 0], 0.9)) if (steps > 0).any() else 1.0


def _choose_coordinate(
    layout: Layout, groups: list[Group], by: str | None, x: str | None
) -> Coordinate:
    """By default the first that rises within each group."""
    along, dim = layout.along, layout.dim
    names = by_preference({n: c.dtype for n, c in along.items() if n != by}, dim, by is not None)
    for name in names if x is None else [name for name in names if name == x]:
        found = _as_numbers(name, storable(along[name]))
        if found is None or np.isnan(found.values).mean() > _FEW_FAULTS:
            continue
        # One that is asked for may be coarse, or have a few points that are far out of place.
        rises, is_in_order = share_of_rises(found.values, groups), in_order(found.values, groups)
        if (is_in_order or rises > 1 - _FEW_FAULTS) if x else (is_in_order and rises > 0.25):
            return found
    if x is not None and x != dim:
        raise ValueError(
            f"x={x!r} is not a coordinate of numbers or times that rises along {dim!r}. Choose "
            f"from {listing(names) or 'none'}, or leave it out."
        )
    return Coordinate(np.arange(layout.shape[2], dtype=float), f"index along {dim}")


def _as_numbers(name: str, label: Any) -> Coordinate | None:
    values, title = label.values, label.attrs.get("long_name", name)
    if values.dtype.kind == "M":
        zone = label.attrs.get(ZONE)
        title += f" ({zone})" if zone else ""
        return Coordinate(matplotlib.dates.date2num(values), title, zone or "UTC")
    if values.dtype.kind == "m":
        return Coordinate(values / np.timedelta64(1, "s"), f"{title} [s]")
    if values.dtype.kind == "O":  # cftime
        days = [(time - values[0]).total_seconds() / 86400 for time in values]
        return Coordinate(np.array(days), f"{title} [days since {values[0]}]")
    if values.dtype.kind not in "iuf":
        return None
    units = label.attrs.get("units") or re.split(r"[\W_]", name)[-1].lower()
    if units in _PER_MEGABASE and np.nanmax(values) >= _PER_MEGABASE[units]:
        title = "position" if title.lower().endswith(units) else title
        return Coordinate(values / _PER_MEGABASE[units], f"{title} [Mb]")
    return Coordinate(
        values.astype(float), f"{title} [{units}]" if "units" in label.attrs else title
    )


def draw_axis(ax: Axes, track: Track, by: str | None) -> None:
    ax.set_xlim(track.bounds[0], track.bounds[-1])
    title, zone = track.coordinate.title, track.coordinate.timezone
    if len(track.group_names) == 1:
        ax.set_xlabel(title if by is None else f"{by} {track.group_names[0]}: {title}", **AS_TYPED)
        if zone is not None:
            locator = matplotlib.dates.AutoDateLocator(tz=zone)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator, tz=zone))
        return
    if len(track.bounds) < 200:
        ax.vlines(
            track.bounds[1:-1], 0, 1, NEUTRAL, linewidth=0.6, transform=ax.get_xaxis_transform()
        )
    centres = (track.bounds[1:] + track.bounds[:-1]) / 2
    letter = 0.0085 * (track.bounds[-1] - track.bounds[0])
    named, free_from = [], -np.inf
    for group, name in enumerate(track.group_names):  # Names that would collide are left out.
        if centres[group] - letter * len(name) / 2 >= free_from:
            named.append(group)
            free_from = centres[group] + letter * (len(name) + 1) / 2
    ax.set_xticks(
        centres[named], [track.group_names[g] for g in named], fontsize="small", **AS_TYPED
    )
    ax.tick_params(axis="x", length=0)
    ax.set_xlabel(str(by), **AS_TYPED)
