"""What a user should hear of the points that were skipped."""

import numpy as np

from xcpsi._engine.noise.inspecting import Inspected
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._warn import listing, warn

# Of a series. Heavy tails alone lose up to about 1%, and it takes a fault to lose this many.
_MANY = 0.05
_FEW = 5  # points, which in a short series are no cause for alarm


def warn_of_skipped(layout: Layout, inspected: Inspected) -> None:
    advice = "See result.cpsi.skipped(da), or give outliers='keep' if they are real."
    if len(inspected.fill_values):
        values = listing((f"{value:g}" for value in inspected.fill_values), 4)
        warn(
            f"Values far from all others look like fill values or faults, and count as missing: "
            f"{values}. Set them to NaN to silence this warning. {advice}"
        )
    counts, name = inspected.marks.skipped.counts(), layout.series_names()
    many = np.flatnonzero(counts > max(_MANY * layout.shape[2], _FEW))
    if len(many):
        worst = many[np.argsort(-counts[many], kind="stable")[:3]]
        series = listing(f"{counts[each]:,} in {name(each)}" for each in worst)
        more = f", and many in {len(many) - 3} more" if len(many) > 3 else ""
        warn(
            f"Many points are outliers, stuck or interpolated, and count as missing: {series}"
            f"{more}, of {layout.shape[2]:,}. {advice}"
        )
    if (is_ending := inspected.traits.ends_on_outlier).any():
        warn(
            f"The last points of {layout.some_series(is_ending)} were skipped as outliers. "
            f"They may be the start of a change, which takes three points to tell. {advice}"
        )
