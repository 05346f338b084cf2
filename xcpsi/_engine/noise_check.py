"""The data's variogram and standardised window statistics, away from the selected changes."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xcpsi._core.types import Floats, Ints
from xcpsi._core.window.stretches import Excerpt
from xcpsi._engine.job import Job
from xcpsi._engine.noise_sample import sample_points
from xcpsi._engine.reads import as_index


class NoiseCheck(NamedTuple):
    lags: Ints
    observed: Floats  # (series, lags): half the mean squared difference
    modelled: Floats
    away: Floats  # the standardised statistics of the windows without a selected change
    everywhere: Floats


def check_noise(job: Job, values: Any, series: Ints, changes: Ints) -> NoiseCheck:
    """`series` are flat indices. `changes` is (pairs, 2): a flat series index and a location."""
    window = max(sequence.detector.window for sequence in job.sequences)
    lags = np.unique(np.geomspace(1, 2 * window, 24).round().astype(np.int64))
    sums, counts = np.zeros((2, len(series), len(lags)))
    away, everywhere = [np.empty(0)], [np.empty(0)]
    problems, components = np.divmod(series, job.shape[1])
    n_read = job.shape[0] * job.shape[1]  # Every series is read, however few are shown.
    for points in sample_points([s.points for s in job.sequences], n_read, window):
        sequence = next(s for s in job.sequences if points[0] in s.points)
        piece = np.asarray(values[:, :, as_index(points)], dtype=float)
        starts = np.zeros((n_read, len(points)), bool)
        inside = changes[np.isin(changes[:, 1], points)]
        starts[inside[:, 0], np.searchsorted(points, inside[:, 1])] = True
        segments, shown = starts[series].cumsum(axis=1), piece[problems, components]
        for place, lag in enumerate(lags):
            squares = np.square(shown[:, lag:] - shown[:, :-lag])
            used = (segments[:, lag:] == segments[:, :-lag]) & ~np.isnan(squares)
            sums[:, place] += squares.sum(axis=1, where=used)
            counts[:, place] += used.sum(axis=1)

        detector = replace(sequence.detector, standardize=True, hold_out=False)
        if detector.n_columns(len(points)):
            usable = np.fmax.reduce(piece, axis=2) > np.fmin.reduce(piece, axis=2)
            excerpt = Excerpt(
                piece, 0, usable, detector, job.covariance.for_points(as_index(points))
            )
            every = np.arange(len(piece))
            stretches = excerpt.stretches(every, np.zeros_like(every), len(points))
            statistics = stretches.statistics[problems, :, components]
            calm = segments[:, 2 * detector.window - 1 :] == segments[:, : statistics.shape[1]]
            away.append(statistics[calm & ~np.isnan(statistics)])
            everywhere.append(statistics[~np.isnan(statistics)])

    by_lag = job.covariance.average_autocovariance(lags[-1] + 1)
    by_lag = by_lag[job.covariance.own_index(problems), components]
    observed = sums / np.where(counts > 0, 2 * counts, np.nan)
    modelled = by_lag[:, :1] - by_lag[:, lags]
    return NoiseCheck(lags, observed, modelled, np.concatenate(away), np.concatenate(everywhere))
