"""Segments, fitted means and SEG files, against a plain loop over the result's table."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpsi
from tests.test_inputs import LABELS

N = 90
NOISE = xcpsi.Noise()
WINDOW = {"window": 5, "penalty": 2}


def cohort(interleaved=False):
    rng = np.random.default_rng(0)
    chrom = (
        np.tile(["2", "X", "10"], N // 3) if interleaved else np.repeat(["2", "X", "10"], N // 3)
    )
    values = rng.normal(size=(2, 4, N))
    for name in ("2", "X"):
        values[..., np.flatnonzero(chrom == name)[14:]] += rng.choice([0, 2, -6], (2, 4, 1))
    values[rng.random(values.shape) < 0.1] = np.nan
    values[0, 1, chrom == "10"] = np.nan
    coords = {
        "run": [7, 8],
        "patient": list("dcba"),
        "sex": ("patient", list("FFMF")),
        "chrom": ("probe", chrom),
        "pos": ("probe", 1e8 + 10.0 * np.arange(N)),
    }
    return xr.DataArray(values, coords, ("run", "patient", "probe"), "ratio")


def infer(data, detector=WINDOW, **settings):
    settings.setdefault("component_dim", "patient" if "patient" in data.dims else None)
    return data.cpsi.infer("probe", by="chrom", noise=NOISE, **detector, **settings)


def by_hand(data, changes):
    """The rows of the segment table and the fitted array."""
    rows, steps = [], np.full(data.shape, np.nan)
    for (i, j), chrom in ((s, c) for s in np.ndindex(data.shape[:2]) for c in ("2", "X", "10")):
        run, patient = data["run"].item(i), data["patient"].item(j)
        cuts = changes[(changes["run"] == run) & (changes["patient"] == patient)]["location"]
        points = np.flatnonzero(data["chrom"] == chrom)
        for part in np.split(points, np.flatnonzero(np.isin(points, cuts))):
            seen = part[~np.isnan(data.values[i, j, part])]
            steps[i, j, part] = mean = data.values[i, j, seen].mean() if len(seen) else np.nan
            ends = (seen if len(seen) else part)[[0, -1]]
            labels = (run, patient, data["sex"].item(j), chrom)
            rows.append(
                (*labels, *(ends + np.r_[0, 1]), *data["pos"].values[ends], len(seen), mean)
            )
    names = "run patient sex chrom start stop pos_first pos_last n_points mean"
    return pd.DataFrame(rows, columns=names.split()), data.copy(data=steps)


@pytest.mark.parametrize("layout", ["grid", "pairs"])
@pytest.mark.parametrize("interleaved", [False, True])
@pytest.mark.parametrize("detector", [WINDOW, {}], ids=["window", "segments"])
def test_segments_and_fitted_means(detector, interleaved, layout):
    data = cohort(interleaved)
    result = infer(data, detector=detector, layout=layout)
    lengths = set()
    for judged, alpha in ((result, None), (result, 1e-3), (result.cpsi.adjust("bonferroni"), 1e-3)):
        rows, steps = by_hand(data, judged.cpsi.table(alpha))
        lengths.add(len(rows))
        for given in (data, data.transpose("probe", "patient", "run").chunk(probe=17, patient=3)):
            pd.testing.assert_frame_equal(judged.cpsi.segments(given, alpha), rows)
            fitted = judged.cpsi.fitted(given, alpha)
            assert (fitted.chunks, fitted.name) == (given.chunks, "ratio")
            xr.testing.assert_allclose(fitted, steps.transpose(*given.dims))
    assert len(lengths) > 1


@pytest.mark.parametrize("component_dim", [(), ("patient", "run")])
def test_other_roles_of_the_dimensions(component_dim):
    data = cohort()
    result = infer(data, component_dim=component_dim)
    xr.testing.assert_allclose(result.cpsi.fitted(data), by_hand(data, result.cpsi.table(0.05))[1])


def test_series_longer_than_is_summed_at_a_time(monkeypatch):
    data = cohort(interleaved=True)
    result = infer(data)
    monkeypatch.setattr("xcpsi._engine.segment_sums._SLAB", 7)
    expected = by_hand(data, result.cpsi.table(0.05))[0]
    pd.testing.assert_frame_equal(result.cpsi.segments(data), expected)


def test_fitted_computes_nothing():
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    data = cohort()
    result, lazy = infer(data), data.chunk(probe=20)
    with dask.config.set(scheduler=refuse):
        first, second = (result.cpsi.fitted(lazy) for _ in range(2))
    assert first.data.name == second.data.name


def test_a_part_of_a_result_speaks_of_its_own_series():
    data = cohort()
    result = infer(data)
    rows = result.cpsi.segments(data).query("patient == 'b'").reset_index(drop=True)
    part = result.sel(patient=["b"])
    pd.testing.assert_frame_equal(part.cpsi.segments(data), rows)
    assert part.cpsi.fitted(data).drop_sel(patient="b").isnull().all()
    xr.testing.assert_identical(
        result.sel(patient="b").cpsi.fitted(data.sel(patient="b")),
        result.cpsi.fitted(data).sel(patient="b"),
    )
    with pytest.warns(UserWarning, match="lost some of its changes"):
        result.isel(changepoint=[0]).cpsi.segments(data)
    with pytest.raises(ValueError, match="other data"):
        result.cpsi.segments(data.assign_coords(pos=data["pos"] + 1))


def test_a_detection_has_no_p_values_to_judge_by():
    data = cohort()
    settings = WINDOW | {"by": "chrom", "component_dim": "patient", "noise": NOISE}
    detection = data.cpsi.detect("probe", **settings)
    expected = by_hand(data, detection.cpsi.table())[0]
    pd.testing.assert_frame_equal(detection.cpsi.segments(data, alpha=None), expected)
    with pytest.raises(ValueError, match="alpha=None"):
        detection.cpsi.fitted(data)


def test_a_dataset_gives_a_dataset():
    data = cohort()[1].drop_vars("sex")
    dataset = data.to_dataset("patient").assign(serial=3)
    dataset["a"].attrs["units"], dataset["a"].encoding["dtype"] = "V", "int16"
    fitted = infer(dataset).cpsi.fitted(dataset)
    xr.testing.assert_equal(fitted, infer(data).cpsi.fitted(data).to_dataset("patient"))
    assert (fitted["a"].attrs, fitted["a"].encoding) == ({"units": "V"}, {})


@pytest.mark.parametrize("kind", [kind for kind in LABELS if kind != "big-endian"])
def test_labels_keep_their_type(kind):
    labels, names = LABELS[kind](40), LABELS[kind](4)[::2]
    data = xr.DataArray(np.tile(np.repeat([0, 9], 20), (2, 1)), {"mean": names, "point": labels})
    data = data.assign_coords(clock=data.copy(data=np.arange(80).reshape(2, 40)).variable)
    rows = data.cpsi.infer("point", window=5, noise=NOISE).cpsi.segments(data)
    assert list(rows["point_last"]) == [labels[19], labels[39]] * 2
    assert list(rows["mean_label"][::2]) == list(names)
    assert (list(rows["clock_first"]), list(rows["mean"])) == ([0, 20, 40, 60], [0, 9, 0, 9])


def test_the_seg_file(tmp_path):
    data = cohort()
    result = infer(data)
    result.cpsi.to_seg(data, tmp_path / "cohort.seg", position="pos")
    header, *lines = (tmp_path / "cohort.seg").read_bytes().decode().split("\n")[:-1]
    assert header == "ID\tchrom\tloc.start\tloc.end\tnum.mark\tseg.mean"
    rows = by_hand(data, result.cpsi.table(0.05))[0].query("n_points > 0")
    for line, row in zip(lines, rows.itertuples(), strict=True):
        *fields, mean = line.split("\t")
        numbers = (f"{n:.0f}" for n in (row.pos_first, row.pos_last, row.n_points))
        assert fields == [f"{row.run}_{row.patient}", row.chrom, *numbers]
        assert float(mean) == pytest.approx(row.mean)


def test_a_seg_file_of_one_series_or_without_groups(tmp_path):
    def first_fields(data, **keywords):
        result = data.cpsi.infer("probe", window=5, noise=NOISE)
        result.cpsi.to_seg(data, tmp_path / "one.seg", **keywords)
        return (tmp_path / "one.seg").read_text().splitlines()[1].split("\t")[:2]

    data = cohort()[0, 0].drop_vars(["run", "sex"])
    assert first_fields(data[:30]) == ["d", "2"]
    assert first_fields(data.assign_coords(arm=5.0).drop_vars("patient"), chrom="arm")[1] == "5"
    with pytest.warns(UserWarning, match="chromosome 1"):
        assert first_fields(data.drop_vars(["chrom", "patient"])) == ["ratio", "1"]
    with pytest.raises(ValueError, match="cannot span chromosomes"):
        first_fields(data)


@pytest.mark.filterwarnings("ignore:.*sortby")
@pytest.mark.parametrize(
    ("labels", "message"),
    [
        *(
            ({"patient": [bad, "b", "c", "d"]}, "would break a SEG line")
            for bad in ("a\tb", "a\n", "a\rb", "a\u2028b", 'say "a"', "", " ", "#1", None)
        ),
        ({"patient": list("aabc")}, "would merge"),
        ({"chrom": ("probe", np.repeat(["1", "2\t", "3"], 30))}, "would break a SEG line"),
        ({"pos": ("probe", np.arange(N) / 4)}, "whole numbers from 0"),
        ({"pos": ("probe", np.arange(N) - 5)}, "whole numbers from 0"),
        ({"pos": ("probe", np.full(N, np.nan))}, "holds nan"),
        ({"pos": ("probe", np.arange(N)[::-1])}, "runs backwards"),
        ({"pos": ("probe", pd.date_range("2024", periods=N))}, "holds datetime64"),
        ({"pos": 5}, "not the name of a coordinate along"),
    ],
)
def test_what_seg_cannot_hold_is_refused(labels, message, tmp_path):
    data = cohort().assign_coords(labels)
    result = infer(data)
    with pytest.raises((ValueError, TypeError), match=message):
        result.cpsi.to_seg(data, tmp_path / "cohort.seg", position="pos")
    assert not list(tmp_path.iterdir())


def seg_of_steps(path, position, **coords):
    """Twenty points in four segments of five, in the groups of `part`."""
    values = np.repeat([0.0, 9, 0, 9], 5) + np.tile([0.1, -0.1], 10)
    coords = {"pos": position, "chrom": [1] * 20, "part": [0] * 20} | coords
    data = xr.DataArray(values, {name: ("probe", each) for name, each in coords.items()}, "probe")
    result = data.cpsi.detect("probe", by="part", noise=NOISE)
    result.cpsi.to_seg(data, path / "steps.seg", alpha=None, chrom="chrom")
    return pd.read_csv(path / "steps.seg", sep="\t")[["loc.start", "loc.end"]].to_numpy().tolist()


@pytest.mark.parametrize(
    ("moved", "expected"),
    [
        ({5: 40}, [[0, 40], [41, 90], [100, 140]]),
        ({4: 50, 5: 40}, [[0, 50], [51, 90], [100, 140]]),
        (dict.fromkeys(range(5, 11), 40), [[0, 40], [41, 41], [42, 140]]),
    ],
    ids=["shared", "swapped", "a segment at one position"],
)
def test_the_segments_of_a_seg_file_never_overlap(moved, expected, tmp_path):
    position = [moved.get(point, 10 * point) for point in range(20)]
    assert seg_of_steps(tmp_path, position) == [*expected, [150, 190]]


def test_groups_on_one_chromosome_are_kept_apart_or_refused(tmp_path):
    part = [0] * 10 + [1] * 10
    found = seg_of_steps(tmp_path, [*range(9, 19), *range(10)], part=part)
    assert found == [[10, 13], [14, 18], [0, 4], [5, 9]]
    with pytest.raises(ValueError, match="part 1 and part 0 overlap in 'pos'"):
        seg_of_steps(tmp_path, [*range(5, 15), *range(10)], part=part)
