"""The noise as a sample of the data shows it between the changes, beside what the model says."""

from typing import Any, NamedTuple

import numpy as np

from xcpsi._core.covariance import Covariance
from xcpsi._core.types import Floats, Ints
from xcpsi._core.window.detector import Detector
from xcpsi._core.window.statistics import STATISTICS
from xcpsi._core.window.stretches import Excerpt
from xcpsi._engine.job import Job
from xcpsi._engine.noise.estimating import sample_points
from xcpsi._engine.points import as_index

# Without a window, tests have every length. Most false ones have a side about this short.
_SHORT_WINDOW = 4
_LONGEST_WINDOW = 32  # half the longest lag of the variogram, where tests have every length


class NoiseCheck(NamedTuple):
    lags: Ints
    observed: Floats  # (series, lags): half the mean squared difference
    modelled: Floats
    window: int
    away: Floats  # the standardised statistics of the windows without a selected change
    everywhere: Floats
    points: Ints  # those of the sample
    residuals: Floats  # (series, points): about the segments' means, in the model's local sd
    levels: Floats  # (series, points): the model's sd there, relative to the series' own overall
    jumps: Floats  # (series, points): the step from the point before, in the model's overall sd


def check_noise(job: Job, values: Any, series: Ints, changes: Ints) -> NoiseCheck:
    """`series` are flat indices. `changes` is (pairs, 2): a flat series index and a location."""
    detectors = [sequence.detector for sequence in job.sequences]
    if job.has_window:
        longest = window = max(detector.window for detector in detectors)
    else:
        longest = min(max(detector.max_window for detector in detectors), _LONGEST_WINDOW)
        window = _SHORT_WINDOW
    lags = np.unique(np.geomspace(1, 2 * longest, 24).round().astype(np.int64))
    problems, components = np.divmod(series, job.shape[1])
    by_lag = job.covariance.average_autocovariance(lags[-1] + 1)
    by_lag = by_lag[job.covariance.own_index(problems), components]
    modelled = by_lag[:, :1] - by_lag[:, lags]

    sums, counts = np.zeros((2, len(series), len(lags)))
    statistics, along = [(np.empty(0), np.empty(0))], []
    n_read = job.shape[0] * job.shape[1]  # Every series is read, however few are shown.
    pieces = sample_points([s.points for s in job.sequences], n_read, longest)
    for points in pieces:
        piece = np.asarray(values[:, :, as_index(points)], dtype=float)
        starts = np.zeros((n_read, len(points)), bool)
        inside = changes[np.isin(changes[:, 1], points)]
        starts[inside[:, 0], np.searchsorted(points, inside[:, 1])] = True
        segments, shown = starts[series].cumsum(axis=1), piece[problems, components]
        for place, lag in enumerate(lags):
            squares = np.square(_differences(shown, segments, lag))
            sums[:, place] += np.nansum(squares, axis=1)
            counts[:, place] += (~np.isnan(squares)).sum(axis=1)

        covariance = job.covariance.for_points(as_index(points))
        own = next(s.detector for s in job.sequences if points[0] in s.points)
        width, tolerance = (own.window, own.tolerance) if job.has_window else (window, 0)
        if len(points) >= 2 * width:
            found = _statistics(piece, Detector(width, tolerance, STATISTICS["scan"]), covariance)
            found = found[problems, :, components]
            calm = segments[:, 2 * width - 1 :] == segments[:, : found.shape[1]]
            statistics.append((found[calm & ~np.isnan(found)], found[~np.isnan(found)]))
        std = _local_std(covariance, problems, components, len(points))
        jumps = np.pad(_differences(shown, segments, 1), [(0, 0), (1, 0)], constant_values=np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):  # for a series without noise
            scales = (std, np.sqrt(by_lag[:, :1]), np.sqrt(2 * modelled[:, :1]))
            along.append(list(map(np.divide, (_residuals(shown, segments), std, jumps), scales)))

    observed = sums / np.where(counts > 0, 2 * counts, np.nan)
    away, everywhere = map(np.concatenate, zip(*statistics, strict=True))
    profiles = (np.concatenate(parts, axis=1) for parts in zip(*along, strict=True))
    return NoiseCheck(
        lags, observed, modelled, window, away, everywhere, np.concatenate(pieces), *profiles
    )


def _differences(values: Floats, segments: Ints, lag: int) -> Floats:
    """NaN where the two points lie on different sides of a change."""
    same = segments[:, lag:] == segments[:, :-lag]
    return np.where(same, values[:, lag:] - values[:, :-lag], np.nan)


def _statistics(piece: Floats, detector: Detector, covariance: Covariance) -> Floats:
    """(P, columns, D): the standardised window statistics."""
    usable = np.fmax.reduce(piece, axis=2) > np.fmin.reduce(piece, axis=2)
    every = np.arange(len(piece))
    excerpt = Excerpt(piece, 0, usable, detector, covariance)
    return excerpt.stretches(every, np.zeros_like(every), piece.shape[2]).statistics


def _local_std(covariance: Covariance, problems: Ints, components: Ints, n_points: int) -> Floats:
    variance = covariance.autocovariance(1)[covariance.own_index(problems), components]
    std = np.sqrt(variance * covariance.local_factor(1)[:, 0]) * np.ones(n_points)
    levels = covariance.levels_at(problems, components, 0, n_points)
    return std if levels is None else std * levels


def _residuals(values: Floats, segments: Ints) -> Floats:
    """About the segments' means, and scaled up by what fitting the mean of n points takes away."""
    flat = segments + np.arange(len(values))[:, None] * (segments.max() + 1)
    observed = ~np.isnan(values)
    n = np.bincount(flat[observed], minlength=flat.max() + 1)[flat]
    totals = np.bincount(flat[observed], values[observed], minlength=flat.max() + 1)[flat]
    n = np.where(n > 1, n, np.nan)
    return (values - totals / n) * np.sqrt(n / (n - 1))
