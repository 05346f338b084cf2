"""The values that a result's analysis saw, from the array and the result's records."""

from typing import Any

import numpy as np

from xcpsi._core.types import Bools
from xcpsi._engine.skipped import Skipped
from xcpsi._labelled.preparation.background.taking import Taken, recorded_in
from xcpsi._labelled.reading.ties import Tied
from xcpsi._lazy import by_chunks


def analysed_values(tied: Tied) -> Any:
    """(P, D, N), less the background, and NaN at every point that was treated as missing.

    It is lazy if the data is. Segments, SEG files and plots all take their values from here.
    """
    values, background = tied.layout.values(), background_values(tied)
    values = values if background is None else values - background
    return np.where(skipped_mask(tied), np.nan, values) if tied.skips else values


def backgrounds(tied: Tied) -> list[Taken]:
    found = (recorded_in(part, tied.layout, tied.groups) for part in tied.parts)
    return [each for each in found if each is not None]


def background_values(tied: Tied) -> Any | None:
    """(P, D, N), lazy if the data is. None if no background was taken."""
    parts = [each.values(tied.layout.values()) for each in backgrounds(tied)]
    return sum(parts[1:], parts[0]) if parts else None


def skipped_mask(tied: Tied) -> Any:
    """(P, D, N), lazy if the data is, of which it reads nothing."""
    return by_chunks(_mask_within, tied.layout.values(), bool, tied.skipped)


def _mask_within(skipped: Skipped, *box: range) -> Bools:
    return skipped.within(*box).mask()
