"""The default penalty of many problems whose estimated noise differs."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

from xcpsi._core.covariance import Covariance
from xcpsi._core.window.detector import Detector
from xcpsi._core.window.null_scores import NullScores
from xcpsi._core.window.penalty import default_penalties
from xcpsi._core.window.scores import column_scores
from xcpsi._core.window.statistics import STATISTICS
from xcpsi._core.window.stretches import Excerpt

N_POINTS = 200
# White noise, a short wave and a long one. No mixture of them is AR(1).
TERMS = np.maximum(1 - np.arange(40) / np.array([[1], [4], [40]]), 0)


def estimate_like(variance):
    n_problems, n_terms, n_components = variance.shape
    loadings = np.zeros((n_problems, n_terms, 0, n_components))
    tails = np.zeros((n_problems, n_components, 3))
    return Covariance(variance, loadings, autocorrelation=TERMS, tails=tails)


@pytest.mark.parametrize("mixture", [(1, 0, 0), (1, 0, 1), (0.1, 1, 0), (0.02, 0.1, 1)])
@pytest.mark.parametrize(
    ("detector", "n_components"),
    [
        (Detector(10, 0, STATISTICS["scan"]), 1),
        (Detector(15, 3, STATISTICS["double_cusum"], standardize=False), 1),
        (Detector(2, 0, STATISTICS["scan"], standardize=False), 1),
        (Detector(10, 1, STATISTICS["scan"], hold_out=True), 1),
        (Detector(8, 1, STATISTICS["scan"]), 3),
    ],
)
def test_pure_noise_beats_the_penalty_in_about_five_percent(detector, n_components, mixture):
    rng, shape = np.random.default_rng(0), (3000, n_components)
    units = rng.uniform(0.1, 10, shape)
    model = estimate_like(np.array(mixture)[:, None] * units[:, None] ** 2)
    root = np.linalg.cholesky(toeplitz(np.pad(mixture @ TERMS, (0, N_POINTS - 40))))
    values = (rng.normal(size=(units.size, N_POINTS)) @ root.T).reshape(*shape, N_POINTS)
    usable = np.ones(shape, bool)
    scores = column_scores(Excerpt(values * units[..., None], 0, usable, detector, model))
    rate = np.mean(scores.max(axis=1) > default_penalties(detector, model, usable, N_POINTS))
    assert 0.03 < rate < 0.075


def test_problems_share_simulations_without_swaying_each_other(monkeypatch):
    rng, detector = np.random.default_rng(0), Detector(10, 1, STATISTICS["scan"])
    model, usable = estimate_like(rng.random((2000, 3, 2)) ** 4), rng.random((2000, 2)) < 0.8
    calls, threshold = [], NullScores.threshold
    monkeypatch.setattr(NullScores, "threshold", lambda *args: calls.append(1) or threshold(*args))
    together = default_penalties(detector, model, usable, N_POINTS)
    assert len(calls) < 70 and len(set(together)) > 10
    for one in (np.s_[k : k + 1] for k in range(20)):
        alone = default_penalties(detector, model.for_problems(one), usable[one], N_POINTS)
        assert alone == together[one]
