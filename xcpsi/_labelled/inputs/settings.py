"""The detector's settings: checked, resolved for each group, and recorded as attributes."""

import json
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from xcpsi._checks import check_choice, whole_number
from xcpsi._core.segments.scaling import default_max_window
from xcpsi._core.segments.segmenter import Segmenter
from xcpsi._core.types import Floats
from xcpsi._core.window.detector import Detector
from xcpsi._core.window.methods import METHODS, Method
from xcpsi._core.window.statistics import STATISTICS
from xcpsi._engine.job import Sequence
from xcpsi._labelled.inputs.groups import Group, by_group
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
    min_size: Any = None
    max_window: Any = None
    outliers: str = "auto"
    cycles: Any = "auto"
    trend: Any = "auto"
    covariates: Any = None
    relative: Any = False

    @classmethod
    def among(cls, named: Mapping[Any, Any]) -> "Settings":
        return cls(**{name: named[name] for name in cls._fields if name in named})


OF_BACKGROUND = ("cycles", "trend", "covariates", "relative")
_OF_WINDOW = ("window", "n_changepoints", "tolerance")
_OF_SEGMENTS = ("min_size", "max_window")
_BY_GROUP = (*_OF_WINDOW, *_OF_SEGMENTS, "penalty")
# Runs of one or two points are what outliers look like.
_DEFAULT_MIN_SIZE = 3


def sequences_of(
    settings: Settings, groups: list[Group], n_problems: int, method: Method | None
) -> list[Sequence]:
    """Without a window, `max_window` is by default what the longest group calls for."""
    check_choice("outliers", settings.outliers, ("auto", "skip", "keep"))
    has_window = settings.window is not None
    detectors = (_window_detectors if has_window else _segmenters)(settings, groups, method)
    penalties = by_group("penalty", settings.penalty, groups)
    return [
        Sequence(group.name, group.points, detector, _penalties(each, settings, n_problems, group))
        for group, detector, each in zip(groups, detectors, penalties, strict=True)
    ]


def _where(settings: Settings, group: Group) -> str:
    return "" if settings.by is None else f" for {group.name}"


def _segmenters(settings: Settings, groups: list[Group], method: Method | None) -> list[Any]:
    usual = Settings()._asdict() | {"method": "minimal"}
    given = settings._asdict()
    given["method"] = next((name for name in METHODS if METHODS[name] == method), "minimal")
    for name in ("n_changepoints", "tolerance", "statistic", "standardize", "method"):
        if np.ndim(given[name]) or given[name] != usual[name]:
            raise ValueError(
                f"{name}={given[name]!r:.60} belongs to the paper's detector, which needs a "
                f"window. Give window=..., or leave {name} out to find segments of any length."
            )
    longest = default_max_window(max(len(group.points) for group in groups))
    sizes = _counts(settings, groups, "min_size", 1, _DEFAULT_MIN_SIZE)
    return list(map(Segmenter, sizes, _counts(settings, groups, "max_window", 1, longest)))


def _counts(
    settings: Settings, groups: list[Group], name: str, least: int, default: int | None = None
) -> list[int]:
    """A setting's value for each group."""
    values = by_group(name, getattr(settings, name), groups)
    return [
        whole_number(name, default if value is None else value, least, _where(settings, group))
        for group, value in zip(groups, values, strict=True)
    ]


def _window_detectors(settings: Settings, groups: list[Group], method: Method | None) -> list[Any]:
    for name in _OF_SEGMENTS:
        if (value := getattr(settings, name)) is not None:
            raise ValueError(
                f"{name}={value!r:.60} belongs to the detector without a window, and "
                f"window={settings.window!r:.60} chooses the paper's. Leave one of them out."
            )
    if settings.penalty is not None and settings.n_changepoints is not None:
        raise ValueError(
            f"penalty={settings.penalty!r} and n_changepoints={settings.n_changepoints!r} both "
            "set the number of changes. Give one of them."
        )
    check_choice("statistic", settings.statistic, STATISTICS)
    if settings.standardize not in (True, False):
        raise TypeError(f"standardize={settings.standardize!r} must be True or False.")

    windows = _counts(settings, groups, "window", 1)
    tolerances = _counts(settings, groups, "tolerance", 0)
    counts: list[Any] = [None] * len(groups)
    if settings.n_changepoints is not None:
        counts = _counts(settings, groups, "n_changepoints", 0)
    scoring = STATISTICS[settings.statistic], bool(settings.standardize)
    detectors = [
        Detector(window, tolerance, *scoring, count, method is not None and method.hold_out)
        for window, tolerance, count in zip(windows, tolerances, counts, strict=True)
    ]
    for detector, group in zip(detectors, groups, strict=True):
        _check_fit(detector, group, _where(settings, group))
    return detectors


def warn_of_short(sequences: list[Sequence]) -> None:
    has_window = isinstance(sequences[0].detector, Detector)
    setting, need = ("window", "a whole window of") if has_window else ("min_size", "min_size")
    short = [
        f"{sequence.name} ({len(sequence.points)} points)"
        for sequence in sequences
        if len(sequence.points) < 2 * getattr(sequence.detector, setting)
        and (not has_window or sequence.detector.n_changepoints is None)
    ]
    if short:
        warn(
            f"No changes are sought in {listing(short, most=30)}: a change needs {need} "
            f"points on each side. Give a smaller {setting} there to include it."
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


def _penalties(penalty: Any, settings: Settings, n_problems: int, group: Group) -> Floats | None:
    if penalty is None:
        return None
    values, where = np.asarray(penalty), _where(settings, group)
    if values.dtype.kind not in "iuf" or values.shape not in ((), (n_problems,)):
        raise TypeError(
            f"penalty={penalty!r}{where} is not a number. Give the score that a change must earn."
        )
    # Without standardising, noise of small variance gives negative scores.
    if not np.isfinite(values).all() or (settings.standardize and (values < 0).any()):
        raise ValueError(
            f"penalty={penalty!r}{where} is out of range. Give a finite number, 0 or more."
        )
    return np.full(n_problems, values, dtype=float)


def to_attrs(
    settings: Settings, groups: list[Group], sequences: list[Sequence], penalties: dict[int, Floats]
) -> dict[str, Any]:
    """Numbers and text only, as netCDF wants. A setting that varies is recorded as JSON."""
    attrs: dict[str, Any] = {} if settings.by is None else {"by": settings.by}
    has_window = settings.window is not None
    for name in _OF_WINDOW if has_window else _OF_SEGMENTS:
        values = [getattr(sequence.detector, name) for sequence in sequences]
        if values[0] is not None:
            attrs[name] = _one_or_json(
                dict(zip((group.key for group in groups), values, strict=True))
            )
    if penalties:
        used = {group.key: _one_or_list(penalties.get(index)) for index, group in enumerate(groups)}
        attrs["penalty"] = _one_or_json(used)
    if has_window:
        attrs |= {"statistic": settings.statistic, "standardize": int(settings.standardize)}
    return attrs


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
    for name in (*_BY_GROUP, *OF_BACKGROUND):
        if isinstance(recorded.get(name), str):
            recorded[name] = json.loads(recorded[name])
    return Settings(**recorded)
