"""A straight line in each group. It competes with the steps, as either can mimic the other."""

from typing import NamedTuple

import numpy as np

from xcpsi._background.contest import (
    EXTRA_PENALTY,
    Bins,
    Entry,
    best_model,
    best_without_columns,
    plain_weights,
)
from xcpsi._background.cuts import LEAST_SPREAD, row_means, white_spreads
from xcpsi._background.request import Axis
from xcpsi._core.arrays import median_of_observed
from xcpsi._core.types import Bools, Floats

_REBATE = 4.5  # A line costs this much less than a step, whose place must be named too.
# A lone plain step gives way only to a line that fits better by this much more. It begins to be
# plain, and is so, at these squared heights.
_FOR_PLAIN, _PLAIN = 9.0, (35.0, 65.0)
_CLOSE = 4.0  # of twice the log likelihood: odds of seven to one


class Lines(NamedTuple):
    """(R, G) each."""

    is_clear: Bools
    slopes: Floats  # of the best model that has a line
    is_in_doubt: Bools  # whether the line stands for a step, or a step for it, by a narrow margin


def best_lines(values: Floats, axis: Axis) -> Lines:
    bins, shape = Bins(~np.isnan(values), axis), (len(values), len(axis.borders))
    means, times = bins.means(values), bins.means(axis.centred)[None]
    line = best_line(means, times, bins.penalties)
    steps = best_without_columns(means, bins.penalties, line)
    # Of many groups, some would have a line by chance.
    price = bins.penalties + EXTRA_PENALTY - _REBATE + 2 * np.log(shape[1])
    rises = line.weights * (times[0] - row_means(times[0]))
    strengths = np.nansum(rises**2, axis=1) / np.maximum(white_spreads(means), LEAST_SPREAD) ** 2
    takes_lone_step = (steps.n_cuts == 1) & (line.n_cuts == 0)
    price += takes_lone_step * np.interp(strengths, _PLAIN, [0, _FOR_PLAIN])
    # Steps that go up and down by turns look like a line and half of them.
    price += _REBATE * line.n_cuts * ((steps.n_cuts == 2 * line.n_cuts) & (line.n_cuts > 1))
    margin = steps.misfit - line.misfit - price
    is_in_doubt = (np.abs(margin) < _CLOSE) & (steps.n_cuts > line.n_cuts)
    return Lines(margin.reshape(shape) > 0, line.weights.reshape(shape), is_in_doubt.reshape(shape))


def best_line(means: Floats, times: Floats, penalties: Floats) -> Entry:
    """From no slope, that of least squares, and one that steps do not sway."""
    plain = plain_weights(means, times)
    lag = max(means.shape[1] // 8, 1)
    rises, runs = (each[:, lag:] - each[:, :-lag] for each in (means, times[0]))
    typical = np.nan_to_num(median_of_observed(rises / np.where(runs != 0, runs, np.nan)))[:, None]
    return best_model(means, times, penalties, np.stack([0 * plain, plain, typical]))
