"""Checks of single arguments."""

import numbers
from collections.abc import Collection, Iterable
from typing import Any

from xcpsi._warn import listing


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}={value!r} is unknown. Choose from {listing(map(repr, choices))}.")


def as_list(given: Any) -> list[Any]:
    """From one value or several."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def whole_number(name: str, value: Any, least: int, where: str = "") -> int:
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    whole = isinstance(value, numbers.Real) and float(value).is_integer()
    if not whole or isinstance(value, bool):
        raise TypeError(f"{name}={value!r}{where} is not a whole number. Give it as a count.")
    if value < least:
        raise ValueError(f"{name}={value}{where} is out of range. Give {least} or more.")
    return int(value)


def proportion(name: str, value: Any, example: float, ends: bool = False) -> float:
    """A number between 0 and 1, which may be 0 or 1 itself only with `ends`."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not (0 < value < 1 or (ends and value in (0, 1))):
        raise ValueError(
            f"{name}={value!r} is out of range. Give a number between 0 and 1, such as {example}."
        )
    return float(value)
