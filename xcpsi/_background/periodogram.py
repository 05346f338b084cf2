"""The search for a cycle: a peak of the periodogram that neither steps nor wandering explain."""

import numpy as np
from scipy import fft

from xcpsi._background.contest import Bins, best_model, plain_weights
from xcpsi._background.cuts import (
    LEAST_SPREAD,
    MIN_SIZE,
    Segments,
    jumps_of,
    starts_of,
    white_spreads,
)
from xcpsi._background.regression import Regression, Term
from xcpsi._background.request import Axis
from xcpsi._background.terms import cycles
from xcpsi._background.terms.trend import best_line
from xcpsi._core.segments.scaling import default_penalty
from xcpsi._core.types import Bools, Floats, Ints

# Up to this many cycles in a record, too few frequencies are near to tell a peak from its
# surroundings. The peak then only nominates, and a contest decides.
_SLOW = 16
_FEWEST_UNNAMED = 2.5  # cycles; any smooth curve is part of some longer one
_NOMINATES = 6.0  # times the surrounding power
_CLEAR = 8.0  # the same, besides the logarithm of the number of frequencies that were tried
_SMOOTH_HARMONICS = 2
_GAIN_IN_NOISE = 5.0  # in variances: what the height and the place of a true step fit besides
_REGULAR = 0.3  # of the points, that fall in step with a frequency; weekdays make 0.36
_PADDING, _FINER, _MOST_CELLS = 2, 4, 16
_BAND_SAMPLE = 255  # frequencies whose median is taken for a whole octave


class Periodogram:
    """Of R series, laid on a lattice of times."""

    def __init__(self, values: Floats, axis: Axis):
        self.values, self.axis = _without_jumps(values), axis
        on_lattice, cell = _on_lattice(self.values, axis)
        size = self.size = fft.next_fast_len(_PADDING * on_lattice.shape[1], real=True)
        self.resolution = 1 / (size * cell)
        n_kept = int(1 / (self.resolution * max(axis.shortest_period, _FINER * cell * 0.49))) + 2
        transform = fft.rfft(on_lattice, size)[:, : n_kept if cell < axis.step / 2 else None]
        self.power = np.square(transform.real) + np.square(transform.imag)
        self.n_cycles = np.arange(self.power.shape[1]) * self.resolution * axis.span
        rounding = values.shape[1] * LEAST_SPREAD**2
        self.ratios = self.power / np.maximum(_surroundings(self.power, self.n_cycles), rounding)

    def has_period(self, period: float) -> Bools:
        """(R), of one that was named beforehand."""
        place, n_cycles = round(1 / (period * self.resolution)), self.axis.span / period
        is_resolved = place < self.ratios.shape[1] and period > self.axis.shortest_period
        if not is_resolved or n_cycles < cycles.FEWEST_CYCLES:
            return np.zeros(len(self.values), bool)
        is_clear = self.ratios[:, place] > _CLEAR
        if n_cycles <= _SLOW:
            is_clear &= n_cycles > _SLOW / 4
            is_clear |= _wins(self.values, self.axis, np.full(len(self.values), 1 / period), _CLEAR)
        return is_clear

    def clear_frequencies(self) -> Floats:
        """(R): of the strongest peak if it is a cycle, and 0 if not."""
        clear = _CLEAR + np.log(self.n_cycles[-1] + 1)
        needed = np.where(self.n_cycles > _SLOW, clear, _NOMINATES)
        needed[self.n_cycles < _FEWEST_UNNAMED] = np.inf
        is_peak = self.ratios > needed
        is_peak[:, 1:] &= self.power[:, 1:] >= self.power[:, :-1]
        rows, out = np.flatnonzero(is_peak.any(axis=1)), np.zeros(len(self.values))
        if not len(rows):
            return out
        places = (self.power[rows] * is_peak[rows]).argmax(axis=1)
        out[rows] = (places + _vertex(self.power[rows], places)) * self.resolution
        out[rows] *= ~self._is_image(rows, places)
        if len(slow := rows[self.n_cycles[places] <= _SLOW]):
            out[slow] *= _wins(self.values[slow], self.axis, out[slow], _CLEAR + np.log(_SLOW))
        if len(rows := np.flatnonzero(out)):
            out[rows] *= ~_is_train_of_steps(self.values[rows], self.axis, out[rows])
        return out

    def _is_image(self, rows: Ints, places: Ints) -> Bools:
        """Where points are missing at regular intervals, all that is slow shows again there."""
        seen = _binned(1.0 * ~np.isnan(self.values[rows]), self.axis)[0]
        sampling = np.abs(fft.rfft(seen, self.size))[:, : len(self.n_cycles)]
        apart = np.abs(self.n_cycles - self.n_cycles[places, None])
        is_near = apart <= np.where(self.n_cycles > _SLOW, _SLOW, 0.5)
        return (sampling * is_near).max(axis=1, initial=0) > _REGULAR * sampling[:, 0]


def _without_jumps(values: Floats) -> Floats:
    """A jump has power at all frequencies, under which a cycle would be lost."""
    excess = jumps_of(values)
    values, rows = values.copy(), excess.any(axis=1)
    values[rows, 1:] -= np.cumsum(excess[rows], axis=1)
    return values


def _on_lattice(values: Floats, axis: Axis) -> tuple[Floats, float]:
    """Less each group's level and a line, and zero in the gaps. Also a cell's width."""
    groups = Segments.of_groups(~np.isnan(values), axis.borders)
    rest, times = groups.within(values), groups.within(axis.centred)
    squares = np.maximum(np.einsum("rn,rn->r", times, times), 1e-300)
    rest -= (np.einsum("rn,rn->r", rest, times) / squares)[:, None] * times
    return _binned(rest, axis)


def _binned(rest: Floats, axis: Axis) -> tuple[Floats, float]:
    cell, elapsed = axis.step, axis.times - axis.times.min()
    if np.abs(elapsed / cell - (elapsed / cell).round()).max() > 0.1:
        cell /= _FINER
    cell = max(cell, elapsed.max() / (_MOST_CELLS * len(elapsed)))
    cells = (elapsed / cell).round().astype(np.int64)
    if not np.array_equal(cells, np.arange(len(cells))):
        flat = np.arange(len(rest))[:, None] * (cells.max() + 1) + cells
        sums = np.bincount(flat.ravel(), rest.ravel())
        rest = sums.astype(float).reshape(len(rest), cells.max() + 1)
    return rest.astype(np.float32), cell


def _surroundings(power: Floats, n_cycles: Floats) -> Floats:
    """The usual power near each frequency: the median of each octave, joined by power laws."""
    edges = np.searchsorted(n_cycles, [1, *(_SLOW * 2.0 ** np.arange(32))])
    edges = np.append(edges[edges < 0.75 * len(n_cycles)], len(n_cycles))
    out = np.full_like(power, np.inf)
    if len(edges) < 2:
        return out
    bands = [slice(*edges[i : i + 2]) for i in range(len(edges) - 1)]
    thinned = (power[:, band][:, :: (band.stop - band.start) // _BAND_SAMPLE + 1] for band in bands)
    medians = np.log(np.stack([np.median(each, axis=1) for each in thinned], axis=1) + 1e-37)
    middles = np.log([n_cycles[band].mean() for band in bands])
    places = np.log(n_cycles[edges[0] :])
    hats = np.array([np.interp(places, middles, each) for each in np.eye(len(bands))], np.float32)
    out[:, edges[0] :] = np.exp(medians @ hats)
    # The power of steps, and of wandering, goes on rising towards the slowest frequency.
    squares = n_cycles[bands[0]] ** 2
    red = np.median(power[:, bands[0]] * squares, axis=1, keepdims=True) / squares
    out[:, bands[0]] = np.maximum(out[:, bands[0]], red)
    return out / np.float32(np.log(2))


def _vertex(power: Floats, places: Ints) -> Floats:
    """Of the parabola through each peak and its neighbours."""
    around = np.clip(places[:, None] + np.arange(-1, 2), 0, power.shape[1] - 1)
    left, top, right = np.sqrt(np.take_along_axis(power, around, axis=1).T.astype(float))
    return np.clip((right - left) / np.maximum(2 * (2 * top - left - right), 1e-300), -0.5, 0.5)


def _wins(values: Floats, axis: Axis, frequencies: Floats, clear: float) -> Bools:
    """(R): whether a line, steps and the cycle fit clearly better than a line and steps."""
    bins = Bins(~np.isnan(values), axis)
    waves = cycles.columns(axis.times, frequencies, 1)
    means, *rest = map(bins.means, (values, axis.centred, *waves))
    columns = np.array(rest)
    plain = plain_weights(means, columns)
    rivals = (
        best_line(means, columns[:1], bins.penalties),
        best_model(means, columns, bins.penalties, np.stack([plain, plain * [0, 1, 1]])),
    )
    is_known = np.isfinite(rivals[1].misfit)
    gains = np.subtract(*(np.where(is_known, each.misfit, 0.0) for each in rivals))
    return (gains - 2 * clear * is_known).reshape(len(values), -1).sum(axis=1) > 0


def _is_train_of_steps(values: Floats, axis: Axis, frequencies: Floats) -> Bools:
    """(R): whether steps fit better than a smooth cycle, and leave little of it between them.

    As they would be regular, the steps pay only for what they fit of the noise.
    """
    waves, observed = cycles.columns(axis.times, frequencies, _SMOOTH_HARMONICS), ~np.isnan(values)
    regression = Regression([Term(waves, len(waves), 2)], observed, axis)
    has_trend = np.ones((len(values), len(axis.borders)), bool)
    whole = regression.solve(values, regression.groups, has_trend)
    penalty, rest = default_penalty(int(axis.lengths.max()), MIN_SIZE), values - whole.line
    units, misfits = np.maximum(white_spreads(rest), LEAST_SPREAD), []
    for share in (1, 0):
        is_start = starts_of(rest - share * whole.of_terms, units, penalty, axis.borders)
        segments = Segments(observed, is_start)
        within = regression.solve(rest, segments, has_trend & bool(share))
        residuals = segments.within(rest - share * (within.of_terms + within.line))
        squares = np.square(residuals).sum(axis=1) / units**2
        misfits.append(squares + _GAIN_IN_NOISE * np.bincount(segments.rows))
    left, amplitudes = (np.hypot(*each.weights[0].T[:2]) for each in (within, whole))
    return (misfits[1] < misfits[0]) & (2 * left < amplitudes)
