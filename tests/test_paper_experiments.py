"""The claims of docs/paper.md, on fewer replicates and another seed."""

import numpy as np
import pytest

from examples import paper_experiments


@pytest.mark.slow
def test_the_papers_findings_and_ours(tmp_path):
    tables = paper_experiments.run_studies(150, seed=1)
    rates = tables["false_positives"].groupby(["method", "noise"])["value"].mean()
    valid = [*rates["MC"], *rates["OC"], rates["splitting", "independent"]]
    np.testing.assert_allclose(valid, 0.05, atol=0.02)
    assert rates["splitting", "AR(1)"] > 0.1 and rates["naive"].min() > 0.4

    power = tables["power"].set_index(["method", "noise", "shift"])["value"].sort_index()
    # The figures of an independent implementation.
    np.testing.assert_allclose(power["MC", "independent"], [0.17, 0.41, 0.70, 0.87], atol=0.08)
    np.testing.assert_allclose(power["MC", "AR(1)"], [0.13, 0.27, 0.46, 0.68], atol=0.08)
    assert power["OC"].max() < 0.15

    intervals = tables["intervals"].groupby("method")
    np.testing.assert_allclose(intervals["covers"].mean(), 0.95, atol=0.03)
    assert intervals["length"].median()["OC"] > 10 * intervals["length"].median()["MC"]

    statistics = (
        tables["statistics"]
        .query("std == 0.1")
        .set_index(["statistic", "standardize", "changed"])
        .sort_index()
    )
    scan, unscaled, cusum = (
        statistics.loc[key] for key in [("scan", True), ("scan", False), ("double_cusum", True)]
    )
    assert (unscaled["changed and named"] < scan["changed and named"] / 2).all()
    for column in ("changed and significant", "unchanged named, per replicate"):
        assert (cusum[column] > scan[column]).all()

    summaries = paper_experiments.summaries(tables).values()
    assert [paper_experiments.as_markdown(table).count("\n") for table in summaries] == [
        17,
        9,
        5,
        25,
    ]
    paper_experiments.draw(tables, tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == 4
