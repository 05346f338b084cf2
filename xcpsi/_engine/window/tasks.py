"""The tasks of an analysis. Each takes its unit first, and reads no more data than one tile."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._core.window.changes import Changes, find_changes
from xcpsi._core.window.detector import Detector
from xcpsi._core.window.inference import estimate_pairs, selected_components
from xcpsi._core.window.penalty import default_penalties
from xcpsi._core.window.scores import column_scores
from xcpsi._core.window.selection import largest_count
from xcpsi._core.window.stretches import Excerpt
from xcpsi._core.window.variance import complete_variance
from xcpsi._engine.job import Sequence
from xcpsi._engine.outcome import LeftOut, Pairs
from xcpsi._engine.points import as_index
from xcpsi._engine.screening import Screening, screen
from xcpsi._engine.window.division import Unit

# Beyond this score, in noise units, rounding error in the total would show in other p-values.
_LARGEST_SCORE = 1e11


class Decision(NamedTuple):
    changes: Changes
    penalties: Floats  # (P)
    screening: Screening
    left_out: LeftOut


def screen_unit(unit: Unit, *ranges: Floats) -> Screening:
    return screen(unit.covariance, *ranges)


def make_excerpt(unit: Unit, screening: Screening, origin: int, values: NDArray[Any]) -> Excerpt:
    return Excerpt(values, origin, screening.usable, unit.detector, unit.covariance)


def score_tile(unit: Unit, screening: Screening, tile: range, values: NDArray[Any]) -> Floats:
    return column_scores(make_excerpt(unit, screening, tile.start, values))


def decide(unit: Unit, screening: Screening, *tiles: Floats) -> Decision:
    scores, detector = np.concatenate(tiles, axis=1), unit.detector
    _check_precision(unit, scores)
    if detector.n_changepoints is not None:
        penalties = np.zeros(len(scores))
    elif unit.sequence.penalties is None:
        penalties = default_penalties(detector, unit.covariance, screening.usable, unit.n_points)
    else:
        penalties = unit.sequence.penalties[as_index(unit.problems)]
    changes = find_changes(scores, penalties, detector, unit.method, unit.footprint)
    if detector.n_changepoints is not None:
        _check_count(unit, scores, changes)
    return Decision(changes, penalties, screening, unit.left_out(screening))


def changes_in(changes: Changes, tile: range) -> Ints:
    return np.flatnonzero((changes.columns >= tile.start) & (changes.columns < tile.stop))


def examine(
    unit: Unit, decision: Decision, tile: range, share: slice, values: NDArray[Any]
) -> Pairs | None:
    """Name and test the components of a share of the tile's changes."""
    changes = decision.changes.subset(changes_in(decision.changes, tile)[share])
    if not len(changes.columns):
        return None
    excerpt = make_excerpt(unit, decision.screening, unit.test_points(tile).start, values)
    selected = selected_components(excerpt, changes)
    of_pair, components = np.nonzero(selected)
    pairs = {
        "problem": unit.problems.start + changes.problems[of_pair],
        "component": components,
        "score": changes.scores[of_pair],
        **places_in_array(unit.sequence, changes.columns[of_pair] + unit.detector.window),
    }
    if unit.method is not None:
        settings = (unit.method, unit.footprint, unit.confidence, widening(unit, changes, selected))
        pairs |= estimate_pairs(excerpt, changes, selected, *settings)._asdict()
    return pairs


def widening(unit: Unit, changes: Changes, selected: Bools) -> Floats:
    """The factor of each pair's standard error, for the doubt about the background."""
    (of_pair, components), window = np.nonzero(selected), unit.detector.window
    if unit.sequence.doubt is None:
        return np.ones(len(of_pair))
    count = window - unit.detector.tolerance
    middles = changes.columns[of_pair, None] + np.array([0, 2 * window - count]) + count // 2
    series = np.stack([unit.problems.start + changes.problems[of_pair], components])
    return unit.sequence.doubt.factors(series, middles, np.full_like(middles, count))


def places_in_array(sequence: Sequence[Detector], locations: Ints) -> dict[str, Ints]:
    """From locations along the sequence, the changes and their stretches in the whole array."""
    points, detector = sequence.points, sequence.detector
    window, tolerance = detector.window, detector.tolerance

    def at(offset: int) -> Ints:
        index = locations + offset
        return points.start + index if isinstance(points, range) else points[index]

    return {
        "location": at(0),
        "location_before": at(-1),
        "before_start": at(-window),
        "before_stop": at(-tolerance - 1) + 1,
        "after_start": at(tolerance),
        "after_stop": at(window - 1) + 1,
    }


def _check_count(unit: Unit, scores: Floats, changes: Changes) -> None:
    unsolved = np.bincount(changes.problems, minlength=len(scores)) == 0
    for problem in np.flatnonzero(unsolved & (scores > -np.inf).any(axis=1)):
        fits = largest_count(scores[problem], unit.detector.window)
        raise ValueError(
            f"n_changepoints={unit.detector.n_changepoints} does not fit between the missing "
            f"values of {unit.sequence.name}: at most {fits} changes do with "
            f"window={unit.detector.window}. Ask for fewer, or leave n_changepoints out."
        )


def _check_precision(unit: Unit, scores: Floats) -> None:
    detector, noise_score = unit.detector, 1.0
    if not detector.standardize:
        by_lag = np.nan_to_num(unit.covariance.average_autocovariance(2 * detector.window))
        variance = complete_variance(by_lag, detector.window, detector.tolerance).max()
        noise_score = variance ** (detector.statistic.power / 2)
        constant = np.abs(detector.statistic.weights(np.ones(1), 1).constant).max()
        if 0 < noise_score * _LARGEST_SCORE < constant:
            raise ValueError(
                f"standardize=False presumes noise of about unit variance, and at {variance:.2g} "
                "the scores are lost to rounding. Use standardize=True, or rescale the data."
            )
    if not scores.max() <= _LARGEST_SCORE * noise_score:
        location = unit.sequence.points[scores.max(axis=0).argmax() + detector.window]
        raise ValueError(
            f"A change within a window of index {location} scores {scores.max():.3g}, too large "
            "against the noise for double precision. Set fill values such as 1e36 to NaN, and "
            "check that `noise` is in the data's units."
        )
