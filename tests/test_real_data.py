"""The public tables, with only the window and the groups given."""

import pandas as pd
import pytest

import xcpsi
from benchmarks import real_data
from benchmarks.coriell import evaluate


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "separator", "location", "not_components"),
    [
        ("lymphoma.tsv", "\t", ["Chrom", "Median.bp"], []),
        ("colorectal_nakao.tsv", "\t", ["Chrom", "kb"], []),
        ("snijders_coriell.tsv", "\t", ["Chromosome", "PosBase"], ["PosOrder"]),
        ("skab_valve1_0.csv", ";", ["datetime"], ["anomaly", "changepoint"]),
        ("skab_valve2_0.csv", ";", ["datetime"], ["anomaly", "changepoint"]),
        ("run_log.csv", ",", ["Time"], []),
    ],
)
def test_every_table_runs(shared, name, separator, location, not_components, tmp_path):
    table = pd.read_csv(shared / "data" / name, sep=separator).drop(columns=not_components)
    data = xcpsi.from_dataframe(table, location)
    result = data.cpsi.infer(data.dims[1], window=10, by=location[0] if location[1:] else None)
    assert len(result.cpsi.table(alpha=0.05))
    assert (result["p_value"].notnull() == result["selected"]).all()
    result.to_netcdf(tmp_path / "result.nc")


@pytest.mark.parametrize("window", [None, 10])
def test_the_runners_changes_of_pace_are_the_changes_of_stage(window, shared):
    data = xcpsi.from_dataframe(pd.read_csv(shared / "data" / "run_log.csv"), "Time")
    stages = data["Stage"].values
    with pytest.warns(UserWarning):
        result = data.cpsi.infer("Time", window=window)
    expected = [point for point in range(1, len(stages)) if stages[point] != stages[point - 1]]
    assert list(result["location"].values) == pytest.approx(expected, abs=2)


def test_cell_lines_of_known_karyotype(shared):
    figures = evaluate(shared / "data", window=8, most_changes=4)
    assert figures["selective rate"] <= 0.08
    assert figures["of"] == 17 and figures["breakpoints found"] >= 16


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_large_breakpoints_of_the_bladder_tumours(shared):
    figures = next(real_data.bladder(shared / "data"))
    assert figures["large CBS breakpoints"] == 171
    assert figures["found"] >= 0.98 and figures["matching CBS"] >= 0.85
