"""Normal scores for an effect whose noise is skewed or has heavy tails.

The effect is given the normal inverse Gaussian distribution of its skewness and kurtosis. That
family has exponential tails and is closed under sums, and the signed root of its saddlepoint
exponent has a closed form.
"""

import numpy as np

from xcpsi._core.types import Floats

# The entries of `Covariance.tails`. The first two are a single point's, and averaging dilutes
# them. The third stands for the error of the estimated variance, which no averaging removes.
SKEWNESS, KURTOSIS, DOUBT = range(3)
# An exponential tail would leave even a huge effect in doubt near the edge of its region. So beyond
# this many standard errors and this normal score, which chance does not reach in any record, the
# tail is taken to fall as a normal one does from that many standard errors on.
_FARTHEST, _RAREST = 8.0, 7.0
_LEAST_KURTOSIS = 1e-9  # normal to within rounding


def effect_shapes(tails: Floats, dilution: Floats) -> Floats:
    """(T, 2): the skewness and excess kurtosis of effects, from their series' `tails` (T, 3).

    `dilution` (T, 2) sums the third and the fourth powers of a contrast's weights, scaled to a
    unit sum of squares. It is the share of one point's skewness and kurtosis that is left.
    """
    shapes = tails[:, [SKEWNESS, KURTOSIS]] * dilution
    shapes[:, 1] += tails[:, DOUBT]
    return shapes


def dilution_of(taps: Floats) -> Floats:
    """(T, 2), from the weights (T, n) of contrasts, each times its point's noise level."""
    shares = taps / np.linalg.norm(taps, axis=1, keepdims=True)
    cubes = shares * shares * shares
    return np.stack([cubes.sum(axis=1), (cubes * shares).sum(axis=1)], axis=1)


def normal_scores(z: Floats, shapes: Floats) -> Floats:
    """The standard normal values that are as rare as `z` (T, ...), in standard errors."""
    near = np.clip(z, *_joints(shapes, z.ndim))
    width, centre, scale = _family(shapes, z.ndim)
    scores = width * np.sinh((np.arcsinh(centre + near / scale) - np.arcsinh(centre)) / 2)
    beyond = (z**2 - near**2) * np.square(_FARTHEST / np.maximum(np.abs(near), _FARTHEST))
    return np.where(z == near, scores, np.sign(z) * np.sqrt(scores**2 + beyond))


def effects_with(scores: Floats, shapes: Floats) -> Floats:
    """The inverse of `normal_scores`."""
    joints = (normal_scores(each, shapes) for each in _joints(shapes, scores.ndim))
    inner = np.clip(scores, *joints)
    near = effects_at(inner, shapes)
    return np.sign(scores) * np.sqrt(near**2 + (scores**2 - inner**2) * np.square(near / _FARTHEST))


def _joints(shapes: Floats, n_dims: int) -> tuple[Floats, Floats]:
    """The effects from which on the tails fall as normal ones do."""
    rarest = np.full((len(shapes), *[1] * (n_dims - 1)), _RAREST)
    low, high = effects_at(-rarest, shapes), effects_at(rarest, shapes)
    return np.minimum(low, -_FARTHEST), np.maximum(high, _FARTHEST)


def effects_at(scores: Floats, shapes: Floats) -> Floats:
    """The effects, in standard errors, that have these normal `scores` (T, ...) up to `_RAREST`."""
    width, centre, scale = _family(shapes, scores.ndim)
    return scale * (np.sinh(2 * np.arcsinh(scores / width) + np.arcsinh(centre)) - centre)


def _family(shapes: Floats, n_dims: int) -> tuple[Floats, Floats, Floats]:
    skewness, kurtosis = (part.reshape(-1, *[1] * (n_dims - 1)) for part in shapes.T)
    # The family needs a kurtosis over 5/3 of the squared skewness, and degenerates near that.
    kurtosis = np.maximum(kurtosis, np.maximum(2 * skewness**2, _LEAST_KURTOSIS))
    steepness = 9 / (3 * kurtosis - 4 * skewness**2)
    asymmetry = skewness * np.sqrt(steepness) / 3
    symmetry = np.sqrt(1 - asymmetry**2)
    return 2 * np.sqrt(steepness), asymmetry / symmetry, np.sqrt(steepness) * symmetry
