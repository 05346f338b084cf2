"""Detection against enumeration, and regions against the paper's own line search."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.helpers import NOISE_KINDS, pairs_of, random_case, region_of
from tests.oracle import merged, tails

STATISTICS = ("scan", "double_cusum")
MISSING = (0.0, 0.1, 0.4, "gaps")
REACH = 40.0


@settings(max_examples=200)
@given(
    st.integers(0, 2**32),
    st.sampled_from(NOISE_KINDS),
    st.sampled_from(STATISTICS),
    st.sampled_from(MISSING),
    st.booleans(),
)
def test_detection_is_the_best_of_all_solutions(seed, kind, statistic, missing, by_penalty):
    case = random_case(seed, kind, statistic, missing, by_penalty, most_points=14)
    result = case.data.cpsi.detect("point", **case.settings)
    objective = (result["score"] - case.settings.get("penalty", 0)).sum()
    assert objective == pytest.approx(case.oracle.enumerate_best(), abs=1e-9)
    assert set(pairs_of(result)) == case.oracle.selected()


def check_against_oracle(case, method, most_pairs=2):
    """Returns the number of pairs compared."""
    result = case.data.cpsi.infer("point", method=method, confidence=0.9, **case.settings)
    pairs = pairs_of(result)
    assert set(pairs) == case.oracle.selected()
    pairs = pairs[:: max(1, len(pairs) // most_pairs)][:most_pairs]
    for location, row in pairs:
        found = result.isel(changepoint=list(result["location"].values).index(location), row=row)
        effect, std_error, _ = case.oracle.line(location, row)
        assert (found["effect"], found["std_error"]) == pytest.approx(
            (effect, std_error), rel=1e-10
        )

        expected = case.oracle.region(location, row, method, REACH)
        region = region_of(result, case.data, location, row, REACH * std_error) / std_error
        np.testing.assert_allclose(merged(region), expected, atol=1e-6)

        observed = effect / std_error
        p_value = float(2 * min(tails(expected, observed)))
        assert found["p_value"] == pytest.approx(p_value, rel=1e-5)
        for name, side in (("ci_low", 1), ("ci_high", 0)):
            mean = float(found[name]) / std_error
            if abs(mean) < REACH / 4:  # Otherwise the oracle has not searched far enough.
                assert float(tails(expected, observed, mean)[side]) == pytest.approx(0.05, rel=1e-5)
    return len(pairs)


@pytest.mark.parametrize("method", ["minimal", "overconditioned"])
@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("missing", MISSING)
@pytest.mark.parametrize("kind", NOISE_KINDS)
def test_regions_p_values_and_intervals(kind, missing, statistic, method):
    stream = [NOISE_KINDS.index(kind), MISSING.index(missing), STATISTICS.index(statistic)]
    cases = (
        random_case([*stream, seed], kind, statistic, missing, by_penalty=seed == 2, most_points=18)
        for seed in range(3)
    )
    assert sum(check_against_oracle(case, method) for case in cases) >= 2


@pytest.mark.parametrize("method", ["minimal", "overconditioned"])
@pytest.mark.parametrize("seed", range(8))
def test_sequences_much_longer_than_the_moving_stretch(seed, method):
    kind, statistic = ("white", "terms")[seed % 2], STATISTICS[seed // 2 % 2]
    case = random_case(seed, kind, statistic, 0.1, by_penalty=seed >= 6, most_points=70)
    assert check_against_oracle(case, method, most_pairs=1) == 1
