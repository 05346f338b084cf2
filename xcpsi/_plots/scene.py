"""What the traces and the heat map draw."""

from typing import Any, NamedTuple

import pandas as pd

from xcpsi._core.types import Ints
from xcpsi._plots.track import Track


class Scene(NamedTuple):
    values: Any  # (all series, all points), NumPy or dask
    series: Ints  # those shown, from the top
    track: Track
    pairs: pd.DataFrame  # those shown, with their place in the columns ``_x`` and ``_row``
    verdict: str | None  # the name of the p-value in ``_verdict``; None for a detection
    alpha: float
    value_title: str
