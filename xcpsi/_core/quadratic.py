"""Polynomials ``(c0, c1, c2)`` in z, the position on a test's line."""

import math

import numpy as np

from xcpsi._core.jit import inlined, subroutine

Quadratic = tuple[float, float, float]


@inlined
def square(value: float) -> float:
    """Numba compiles a loop for ``**``."""
    return value * value


@subroutine
def roots(c0: float, c1: float, c2: float) -> tuple[float, float]:
    """The real roots in order, NaN if there are none. One is infinite if ``c2`` is zero."""
    discriminant = c1 * c1 - 4 * c2 * c0
    if not discriminant > 0:
        return math.nan, math.nan
    # This form avoids the cancellation of the school formula.
    q = -0.5 * (c1 + math.copysign(math.sqrt(discriminant), c1))
    first, second = c0 / q, np.float64(q) / c2  # Python's own floats refuse to divide by zero.
    return (first, second) if first < second else (second, first)


@inlined
def magnitude_polynomial(value: float, slope: float, z: float, power: int) -> Quadratic:
    """``|value + slope z| ** power``. For power 1 it holds while the sign is that at `z`."""
    if power == 2:
        return value * value, 2 * value * slope, slope * slope
    return (value, slope, 0.0) if value + slope * z >= 0 else (-value, -slope, 0.0)


@inlined
def plus(total: Quadratic, weight: float, term: Quadratic) -> Quadratic:
    return total[0] + weight * term[0], total[1] + weight * term[1], total[2] + weight * term[2]
