"""The detector's settings: checked, resolved for each group, and recorded as attributes."""

import json
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from xcpsi._checks import check_choice, whole_number
from xcpsi._core.types import Floats
from xcpsi._core.window.detector import Detector
from xcpsi._core.window.methods import Method
from xcpsi._core.window.statistics import STATISTICS
from xcpsi._engine.job import Sequence
from xcpsi._labelled.groups import Group, by_group
from xcpsi._warn import listing, warn


class Settings(NamedTuple):
    """As the user gave them, with the accessor's defaults."""

    window: Any = None
    n_changepoints: Any = None
    penalty: Any = None
    tolerance: Any = 0
    by: str | None = None
    statistic: str = "scan"
    standardize: bool = True


_BY_GROUP = ("window", "n_changepoints", "penalty", "tolerance")


def sequences_of(
    settings: Settings, groups: list[Group], n_problems: int, method: Method | None
) -> list[Sequence]:
    if settings.window is None:
        raise TypeError(
            "window is required: the number of points compared on each side of a change."
        )
    if settings.penalty is not None and settings.n_changepoints is not None:
        raise ValueError(
            f"penalty={settings.penalty!r} and n_changepoints={settings.n_changepoints!r} both "
            "set the number of changes. Give one of them."
        )
    check_choice("statistic", settings.statistic, STATISTICS)
    if settings.standardize not in (True, False):
        raise TypeError(f"standardize={settings.standardize!r} must be True or False.")

    sequences = []
    values = zip(
        *(by_group(name, getattr(settings, name), groups) for name in _BY_GROUP), strict=True
    )
    for group, (window, count, penalty, tolerance) in zip(groups, values, strict=True):
        where = "" if settings.by is None else f" for {group.name}"
        detector = Detector(
            whole_number("window", window, 1, where),
            whole_number("tolerance", tolerance, 0, where),
            STATISTICS[settings.statistic],
            bool(settings.standardize),
            None
            if settings.n_changepoints is None
            else whole_number("n_changepoints", count, 0, where),
            method is not None and method.hold_out,
        )
        _check_fit(detector, group, where)
        penalties = None if penalty is None else _penalties(penalty, detector, n_problems, where)
        sequences.append(Sequence(group.name, group.points, detector, penalties))
    return sequences


def warn_of_short(sequences: list[Sequence]) -> None:
    short = [
        f"{sequence.name} ({len(sequence.points)} points)"
        for sequence in sequences
        if len(sequence.points) < 2 * sequence.detector.window
        and sequence.detector.n_changepoints is None
    ]
    if short:
        warn(
            f"No changes are sought in {listing(short, most=30)}: a change needs a whole window of "
            "points on each side. Give a smaller window there to include it."
        )


def _check_fit(detector: Detector, group: Group, where: str) -> None:
    window, tolerance, count = detector.window, detector.tolerance, detector.n_changepoints
    if tolerance >= window:
        raise ValueError(
            f"tolerance={tolerance}{where} is out of range. Keep it below window={window}."
        )
    if detector.hold_out and window - tolerance < 2:
        raise ValueError(
            f"method='split' has no meaning with window={window} and tolerance={tolerance}{where}: "
            "each side needs a point to detect on and one to test on. Keep window - tolerance >= 2."
        )
    if count and count > (fits := max(len(group.points) // window - 1, 0)):
        raise ValueError(
            f"n_changepoints={count} does not fit in {group.name}: its {len(group.points)} points "
            f"hold at most {fits} with window={window}. Ask for fewer or use a smaller window; "
            "with `by`, either may be a mapping from label to value."
        )


def _penalties(penalty: Any, detector: Detector, n_problems: int, where: str) -> Floats:
    values = np.asarray(penalty)
    if values.dtype.kind not in "iuf" or values.shape not in ((), (n_problems,)):
        raise TypeError(
            f"penalty={penalty!r}{where} is not a number. Give the score that a change must earn."
        )
    # Without standardising, noise of small variance gives negative scores.
    if not np.isfinite(values).all() or (detector.standardize and (values < 0).any()):
        raise ValueError(
            f"penalty={penalty!r}{where} is out of range. Give a finite number, 0 or more."
        )
    return np.full(n_problems, values, dtype=float)


def to_attrs(
    settings: Settings, groups: list[Group], sequences: list[Sequence], penalties: dict[int, Floats]
) -> dict[str, Any]:
    """Numbers and text only, as netCDF wants. A setting that varies is recorded as JSON."""
    attrs: dict[str, Any] = {} if settings.by is None else {"by": settings.by}
    for name in ("window", "tolerance", "n_changepoints"):
        if getattr(settings, name) is not None:
            values = [getattr(sequence.detector, name) for sequence in sequences]
            attrs[name] = _one_or_json(
                dict(zip((group.key for group in groups), values, strict=True))
            )
    if penalties:
        used = {group.key: _one_or_list(penalties.get(index)) for index, group in enumerate(groups)}
        attrs["penalty"] = _one_or_json(used)
    return attrs | {"statistic": settings.statistic, "standardize": int(settings.standardize)}


def _one_or_list(values: Floats | None) -> Any:
    if values is None:
        return None
    return float(values[0]) if (values == values[0]).all() else values.tolist()


def _one_or_json(by_key: dict[str, Any]) -> Any:
    values = [value for value in by_key.values() if value is not None]
    if all(value == values[0] and not isinstance(value, list) for value in values):
        return values[0]
    return json.dumps(by_key.get("", by_key))


def from_attrs(attrs: Mapping[Hashable, Any]) -> Settings:
    recorded = {name: attrs[name] for name in Settings._fields if name in attrs}
    for name in _BY_GROUP:
        if isinstance(recorded.get(name), str):
            recorded[name] = json.loads(recorded[name])
    return Settings(**recorded)
