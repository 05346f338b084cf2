"""What a person is told of a background: a table of its terms, a summary, and warnings."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from xcpsi._background.terms import covariates, references
from xcpsi._core.arrays import subset
from xcpsi._core.types import Floats
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._labelled.preparation.background.taking import Taken
from xcpsi._warn import warn

# Shares of the series. Few have a cycle by chance, but steps in one direction can pass for a line.
_SELDOM, _OFTEN = 0.02, 0.15
_MOST_NAMED = 3


def table_of(layout: Layout, parts: list[Taken]) -> pd.DataFrame:
    """A row for each term of each series."""
    empty = pd.DataFrame({"series": 0, "term": "", "of": "", "size": 0.0}, index=[])
    rows = pd.concat([each for part in parts for each in _tables(part) if len(each)] or [empty])
    rows = rows.sort_values("series", kind="stable", ignore_index=True)
    series, dims = rows.pop("series").to_numpy(), layout.series_dims
    for dim in reversed(dims):
        series, places = np.divmod(series, layout.data.sizes[dim])
        rows.insert(
            0, dim, layout.data.get_index(dim)[places].to_flat_index(), allow_duplicates=True
        )
    return rows


def _tables(taken: Taken) -> list[pd.DataFrame]:
    terms, frame = taken.terms, taken.frame
    unit, name = frame.timeline.unit, frame.layout.series_names()
    per, factor = ("year", frame.timeline.year) if frame.timeline.year else (unit, 1.0)
    per = per.replace("units", "unit", 1).replace("points", "point", 1)

    def rows(term: str, sizes: Floats, describe: Any) -> pd.DataFrame:
        series, slots = np.nonzero(sizes)
        details = list(map(describe, series, slots))
        return pd.DataFrame(
            {"series": series, "term": term, "of": details, "size": sizes[series, slots]}
        )

    def of_trend(_: int, group: int) -> str:
        own = frame.groups[group]
        return f"per {per}" + (f" in {own.name}" if own.label is not None else "")

    weights = references.weights_of(terms.shares, terms.signs)
    weights /= np.maximum(terms.scales[terms.references], 1e-300)
    rises = np.zeros(terms.responses.shape[:2])
    for slot, knots in enumerate(terms.knots.transpose(1, 0, 2)):
        responses = np.einsum(
            "sp,psk->sk", terms.responses[:, slot], covariates.columns(knots, knots)
        )
        rises[:, slot] = np.ptp(responses, axis=1)
    return [
        rows(
            "cycle",
            np.linalg.norm(terms.harmonics, axis=2),
            lambda series, slot: f"period {1 / terms.frequencies[series, slot]:.5g} {unit}",
        ),
        rows("trend", terms.slopes * factor, of_trend),
        rows("covariate", rises, lambda _, slot: taken.covariates[slot]),
        rows("reference", weights, lambda series, slot: name(terms.references.item(series, slot))),
    ]


def summary_of(taken: Taken) -> str:
    terms, timeline = taken.terms, taken.frame.timeline
    periods, counts = np.unique(
        [float(f"{1 / each:.4g}") for each in terms.frequencies[terms.frequencies > 0]],
        return_counts=True,
    )
    parts = [
        f"a cycle of {periods[place]:g} {timeline.unit} in {counts[place]} series"
        for place in np.argsort(-counts, kind="stable")[:_MOST_NAMED]
    ]
    parts += ["other cycles"] * (len(periods) > _MOST_NAMED)
    if len(slopes := terms.slopes[terms.slopes != 0] * (timeline.year or 1)):
        parts.append(
            f"a trend in {terms.slopes.any(axis=1).sum()} series (median {np.median(slopes):+.3g} "
            f"{'a year' if timeline.year else 'a unit'})"
        )
    parts += [f"the covariate {name!r}" for name in taken.covariates]
    if terms.signs.any():
        parts.append(f"references in {terms.signs.any(axis=1).sum()} series")
    return "; ".join(parts)


def warn_of_doubts(taken: Taken) -> None:
    terms, some = taken.terms, taken.frame.layout.some_series
    if terms.is_in_doubt.mean() > _OFTEN:
        warn(
            f"A straight trend and a step explain {some(terms.is_in_doubt.any(axis=1))} about "
            "equally well. If you know which it is, pass trend=True or trend=False."
        )
    if terms.swells.mean() > _OFTEN:
        warn(
            f"The cycle of {some(terms.swells)} varies in size with the level, and one of fixed "
            "size was fitted. What is left of it may show as changes. If the cycle is in "
            "proportion to the level, analyse the logarithm."
        )


def warn_of_untaken(taken: Taken, spreads: Floats) -> None:
    """Of what would have been fitted, where it varies more than the noise does."""
    terms, axis = taken.terms, taken.frame.axis
    of_times = np.add.reduceat(axis.centred**2, axis.borders) / len(axis.times)
    noise = spreads[: len(terms.slopes)] ** 2
    has_cycle = np.square(terms.harmonics).sum(axis=(1, 2)) / 2 > noise
    has_trend = terms.slopes**2 @ of_times > noise
    if has_cycle.mean() > _SELDOM or has_trend.mean() > _OFTEN:
        is_strong = has_cycle | has_trend
        strong = replace(taken, terms=subset(terms, is_strong))
        warn(
            f"A strong cycle or trend counts as noise and may hide the changes in "
            f"{taken.frame.layout.some_series(is_strong)}: {summary_of(strong)}. With a window or "
            "a given noise, none is fitted unless you ask for it: pass cycles=... or trend=True."
        )
