"""The window statistic at several scales, and its sampling behaviour."""

from typing import NamedTuple

import numpy as np

from xcpsi._core.types import Bools, Floats, Ints
from xcpsi._core.window.filter import apply_filter, filter_taps, running_counts


class Scale(NamedTuple):
    """Row j compares the `size` points before the point j + size with those from it on."""

    size: int
    statistics: Floats  # (n - 2 size + 1, D); zero where not `valid`
    valid: Bools  # within one piece, and at least half observed on each side
    observed_share: Floats  # (D): of the points in the valid windows


def scale_sizes(window: int) -> list[int]:
    doubling = [2**power for power in range(window.bit_length())]
    return [size for size in doubling if size == 1 < window or 1.4 * size < window] + [window]


def measure_scales(values: Floats, pieces: Ints, sizes: list[int]) -> list[Scale]:
    """`values` is (n, D), and `pieces` numbers the stretch that each point belongs to."""
    counts, n_series = running_counts(values[None]), values.shape[1]
    scales = []
    for size in sizes:
        if len(values) < 2 * size:
            break
        statistics = apply_filter(values[None], counts, np.ones((1, 1, n_series)), size, 0)[0]
        within = pieces[: len(statistics)] == pieces[2 * size - 1 :]
        valid, share = np.repeat(within[:, None], n_series, axis=1), np.ones(n_series)
        if counts is not None:
            halves = counts[0, size:] - counts[0, :-size]
            before, after = halves[:-size], halves[size:]
            needed = size * np.minimum(0.5, counts[0, -1] / len(values) / 2)
            valid &= np.minimum(before, after) >= np.maximum(needed, 1)
            harmonic = 2 * before * after / np.maximum(before + after, 1) / size
            share = (harmonic * valid).sum(axis=0) / np.maximum(valid.sum(axis=0), 1)
        statistics[~valid] = 0.0
        scales.append(Scale(size, statistics, valid, share))
    return scales


def cross_correlation(size: int, other: int) -> Floats:
    """Of two scales' statistics under white noise, at the offsets 1 - size - other and up."""
    n_points = 2 * (size + other)
    spectra = (np.fft.rfft(filter_taps(each, 0), n_points) for each in (size, other))
    return -np.fft.irfft(next(spectra) * next(spectra), n_points)[:-1]


def overlap(sizes: list[int]) -> Floats:
    """(S, S): n / 2 times the covariance of two scales' relative variance estimates."""
    return np.array([[np.square(cross_correlation(a, b)).sum() for b in sizes] for a in sizes])
