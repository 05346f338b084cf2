"""Noise whose level differs from point to point."""

import numpy as np
import pytest

from xcpsi._core.covariance import Covariance
from xcpsi._core.levels import Levels


@pytest.mark.parametrize("n_runs", [0, 5, 900])
def test_runs_read_like_the_table_that_they_stand_for(n_runs):
    rng = np.random.default_rng(n_runs)
    shape = (4, 3, 40)
    series, starts = np.divmod(rng.choice(480, min(n_runs, 480), replace=False), 40)
    values = rng.integers(1, 9, len(starts)) / 2
    table = np.ones((12, 40))
    for run in np.argsort(starts):
        table[series[run], starts[run] :] = values[run]
    table = table.reshape(shape)
    levels = Levels.from_runs(shape, series, starts, values)
    model = Covariance(np.ones((4, 1, 3)), np.zeros((4, 1, 0, 3)), np.zeros((4, 3)), levels=levels)

    for points in (slice(0, 40), slice(7, 31), np.sort(rng.choice(40, 13, replace=False))):
        for problems in (slice(0, 4), slice(1, 3), slice(3, 4)):
            part, expected = model.for_points(points).for_problems(problems), table[problems]
            expected = expected[..., points]
            found = part.levels_at(np.arange(len(expected))[:, None], np.arange(3), 2, 11)
            np.testing.assert_array_equal(found, expected[..., 2:11])
            np.testing.assert_allclose(part.levels.mean_square, np.mean(expected**2, axis=2))
