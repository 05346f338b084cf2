"""A cycle is a Fourier series in the coordinate."""

from itertools import accumulate

import numpy as np

from xcpsi._background.request import Axis
from xcpsi._core.types import Floats, Ints

FEWEST_CYCLES = 1.5  # in a record; with fewer, any step is part of some cycle
_MOST_HARMONICS, _POINTS_PER_HARMONIC = 48, 12


def columns(times: Floats, frequencies: Floats, n_harmonics: int) -> Floats:
    """The cosine and the sine of each harmonic. `frequencies` (R) is 0 where there is no cycle."""
    distinct, which = np.unique(frequencies, return_inverse=True)
    turns = np.exp(2j * np.pi * distinct[:, None] * times) * (distinct > 0)[:, None]
    powers = np.array(list(accumulate([turns] * n_harmonics, np.multiply)))
    return np.stack([powers.real, powers.imag], axis=1).reshape(-1, *turns.shape)[:, which]


def columns_beside(times: Floats, frequencies: Floats, slot: int, n_harmonics: int) -> Floats:
    """Of one of the `frequencies` (R, C), without the harmonics of any faster one."""
    out = columns(times, frequencies[:, slot], n_harmonics)
    faster = np.where(frequencies > frequencies[:, slot, None], frequencies, np.nan)
    multiples = np.arange(1, n_harmonics + 1)[:, None, None] * frequencies[:, slot, None] / faster
    out[np.repeat((np.abs(multiples - multiples.round()) < 1e-9).any(axis=2), 2, axis=0)] = 0.0
    return out


def most_harmonics(axis: Axis, frequencies: Floats) -> Ints:
    """(R): those that the times resolve, and are too few to mimic the steps of a short record."""
    resolved = 1 / np.maximum(frequencies * axis.shortest_period, 1e-9)
    most = np.minimum(resolved, len(axis.times) / _POINTS_PER_HARMONIC).clip(1, _MOST_HARMONICS)
    return np.minimum(most, 2 * (frequencies * axis.span) ** 2).astype(np.int64)


def detuning(times: Floats, own_columns: Floats, weights: Floats) -> Floats:
    """(R, n): how a cycle with these `weights` (R, p) changes with its frequency."""
    orders = np.arange(1, len(own_columns) // 2 + 1)[:, None] * [1, -1]
    turned = weights.reshape(len(weights), -1, 2)[:, :, ::-1] * orders
    slopes = np.einsum("rp,prn->rn", turned.reshape(weights.shape), own_columns)
    return 2 * np.pi * (times - times.mean()) * slopes
