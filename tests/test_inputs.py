"""Arrays as users bring them give the clean array's result, which saves and opens again."""

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpsi
from tests.helpers import assert_same_numbers

SETTINGS = {"window": 5, "n_changepoints": 2, "noise": xcpsi.Noise(std=10)}
N = 60


@pytest.fixture
def clean():
    values = (10 * xcpsi.simulate(4, N, effect=3, fraction=0.5)["signal"].values).round() + 120
    return xr.DataArray(values, dims=("row", "point"))


def assert_saves(result, folder):
    result.to_netcdf(folder / "result.nc")
    result.to_zarr(folder / "result.zarr", consolidated=False)
    in_memory = result.compute()
    xr.testing.assert_identical(xr.load_dataset(folder / "result.nc"), in_memory)
    opened = xr.open_zarr(folder / "result.zarr", consolidated=False)
    xr.testing.assert_identical(opened.compute(), in_memory)
    assert opened["selected"].dtype == bool


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


STORAGE = {
    "int16": lambda values: values.astype(np.int16),
    "uint8": lambda values: values.astype(np.uint8),
    "float16": lambda values: values.astype(np.float16),
    "float32": lambda values: values.astype(np.float32),
    "big-endian": lambda values: values.astype(">f8"),
    "object": lambda values: values.astype(object),
    "column-major": np.asfortranarray,
    "strided": lambda values: np.repeat(values[::-1], 2, axis=1)[::-1, ::2],
    "read-only": read_only,
}


@pytest.mark.parametrize("noise", [SETTINGS["noise"], None])
@pytest.mark.parametrize("storage", STORAGE)
def test_types_and_memory_layouts(clean, storage, noise):
    clean = clean.clip(0, 255)
    data, settings = clean.copy(data=STORAGE[storage](clean.values)), SETTINGS | {"noise": noise}
    untouched = data.copy(deep=True)
    xr.testing.assert_identical(
        data.cpsi.infer("point", **settings), clean.cpsi.infer("point", **settings)
    )
    xr.testing.assert_identical(data, untouched)


LABELS = {
    "datetime": lambda n: pd.date_range("2024-01-01", periods=n, freq="250ms"),
    "zoned": lambda n: pd.date_range("2024-03-31", periods=n, freq="h", tz="Europe/Berlin"),
    "timedelta": lambda n: pd.to_timedelta(np.arange(n), "s"),
    "cftime": lambda n: [cftime.Datetime360Day(2000, 1 + i // 30, 1 + i % 30) for i in range(n)],
    "string": lambda n: pd.Index([f"näme {i}" for i in range(n)]),
    "categorical": lambda n: pd.CategoricalIndex([f"c{i}" for i in range(n)]),
    "mixed": lambda n: pd.Index([i if i % 2 else f"X{i}" for i in range(n)], dtype=object),
    "repeated": lambda n: np.arange(n) // 2,
    "interval": lambda n: pd.interval_range(0, n),
    "nullable": lambda n: pd.Index(range(n), dtype="Int64"),
    "big-endian": lambda n: np.arange(n, dtype=">f4"),
}


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("kind", LABELS)
def test_label_types(clean, kind, chunked, tmp_path):
    labels = LABELS[kind](N)
    if kind == "big-endian":  # pandas cannot index these
        data = clean.assign_coords(place=("point", labels))
    else:
        data = clean.assign_coords(point=labels, place=("point", labels), row=LABELS[kind](4))
    result = (data.copy(data=clean.chunk(point=7).data) if chunked else data).cpsi.infer(
        "point", **SETTINGS
    )
    assert_same_numbers(result, clean.cpsi.infer("point", **SETTINGS))
    assert_saves(result, tmp_path)
    rows = result.cpsi.table()
    as_stored = str if kind in ("mixed", "interval") else lambda label: label
    assert list(rows["place"]) == [as_stored(labels[at]) for at in rows["location"]]
    assert list(rows["place_before"]) == [as_stored(labels[at - 1]) for at in rows["location"]]


@pytest.mark.parametrize("kind", [kind for kind in LABELS if kind != "big-endian"])
@pytest.mark.parametrize("padded", [False, True])
def test_empty_and_padded_results_save(clean, kind, padded, tmp_path):
    data = clean.assign_coords(point=LABELS[kind](N))
    data = xr.concat([data, data / 100], "run") if padded else data / 100
    result = data.cpsi.infer("point", window=5, noise=SETTINGS["noise"], component_dim="row")
    assert bool(result.sizes["changepoint"]) == padded
    if padded:
        assert (result["location"][1] == -1).all()
        assert not result["selected"][1].any()
    assert_saves(result, tmp_path)
    assert len(result.cpsi.table()) == result["selected"].sum()


@pytest.mark.parametrize("chunked", [False, True])
def test_coordinates_of_two_dimensions(clean, chunked):
    data = clean.assign_coords(clock=clean.T.copy(data=np.arange(4 * N).reshape(N, 4)))
    for component_dim in ("row", ()):
        result = (data.chunk(point=7) if chunked else data).cpsi.infer(
            "point", component_dim=component_dim, **SETTINGS
        )
        expected = 4 * result["location"].variable + xr.Variable("row", np.arange(4))
        assert (result["clock"].variable == expected).all()


def test_multiindex_labels(clean, tmp_path):
    def stacked(name, **levels):
        return xr.Coordinates.from_pandas_multiindex(
            pd.MultiIndex.from_product(levels.values(), names=list(levels)), name
        )

    data = clean.assign_coords(stacked("point", arm=["p", "q"], band=range(30)))
    data = data.assign_coords(stacked("row", patient=["a", "b"], visit=[1, 2]))
    settings = SETTINGS | {
        "n_changepoints": 1,
        "by": "arm",
        "noise": data.cpsi.estimate_noise("point", window=5),
    }
    result = data.cpsi.infer("point", **settings)
    assert list(result["arm"].values) == ["p", "q"]
    assert list(result["visit"].values) == [1, 2, 1, 2]
    assert_saves(result, tmp_path)
    xr.testing.assert_identical(data.cpsi.infer(result), result)


def test_inherited_encoding_and_attributes_do_no_harm(clean, tmp_path):
    data = clean.assign_coords(
        depth=("point", np.arange(N) / 1000, {"units": "m", "checked": True})
    )
    data.encoding = data["depth"].encoding = {"dtype": "int16", "_FillValue": -1, "chunks": (7,)}
    data.attrs = {"units": "K", "history": None}
    result = data.cpsi.infer("point", **SETTINGS)
    assert (result["effect"].attrs["units"], result["depth"].attrs["units"]) == ("K", "m")
    assert_saves(result, tmp_path)


def test_names_that_the_result_needs_for_itself(clean, tmp_path):
    data = clean.rename(point="location", row="effect").assign_coords(
        location=np.arange(N) * 10,
        location_label=("location", -np.arange(N)),
        score=7,
        effect=list("abcd"),
    )
    result = data.cpsi.infer("location", **SETTINGS)
    assert_same_numbers(result, clean.cpsi.infer("point", **SETTINGS))
    np.testing.assert_array_equal(result["location_label_label"], 10 * result["location"])
    np.testing.assert_array_equal(result["location_label"], -result["location"])
    assert (result["score_label"], result["selected"].dims[1]) == (7, "effect_label")
    assert_saves(result, tmp_path)
    xr.testing.assert_identical(data.cpsi.infer(result), result)


def test_every_variable_is_described(clean):
    result = clean.assign_coords(point=range(N), row=list("abcd")).cpsi.infer("point", **SETTINGS)
    assert all(variable.attrs["long_name"] for variable in result.variables.values())
    assert result.attrs["xcpsi_format"] == 3
    assert (result["p_value"].notnull() == result["selected"]).all()


@pytest.mark.parametrize("interleaved", [False, True])
def test_groups_are_separate_sequences(clean, interleaved):
    labels = np.array([1, "X", "chr10"], dtype=object)
    labels = np.tile(labels, N // 3) if interleaved else np.repeat(labels, N // 3)
    data = clean.assign_coords(chromosome=("point", labels), point=np.arange(N))
    windows, counts = {1: 3, "X": 4, "chr10": 5}, {1: 2, "X": 0, "chr10": 1}
    sigma = 0.5 ** np.abs(np.subtract.outer(np.arange(N), np.arange(N)))
    noise = xcpsi.Noise.from_covariance(100 * np.eye(4), sigma)
    result = data.cpsi.infer(
        "point", window=windows, n_changepoints=counts, by="chromosome", noise=noise
    )
    assert result.indexes == {} and (result["location"].diff("changepoint") > 0).all()
    for label in (1, "chr10"):
        own = labels == label
        noise = xcpsi.Noise.from_covariance(100 * np.eye(4), sigma[own][:, own])
        alone = data[:, own].cpsi.infer(
            "point", window=windows[label], n_changepoints=counts[label], noise=noise
        )
        part = result.isel(changepoint=(result["chromosome"] == str(label)).values)
        stretches = ["before_start", "before_stop", "after_start", "after_stop"]
        assert_same_numbers(part, alone.drop_vars(stretches).assign_coords(location=alone["point"]))
        np.testing.assert_array_equal(part["point_before"], alone["point_before"])


def test_short_groups_give_one_warning(clean):
    data = clean.assign_coords(part=("point", ["a"] * 3 + ["b"] * 50 + ["c"] * 7))
    with pytest.warns(UserWarning, match=r"part a \(3 points\), part c \(7 points\)") as caught:
        result = data.cpsi.infer("point", window=5, by="part", noise=SETTINGS["noise"])
    assert len(caught) == 1
    assert set(result["part"].values) == {"b"}


@pytest.mark.filterwarnings("ignore:.*too little data")
@pytest.mark.parametrize("settings", [SETTINGS, {"window": 5}], ids=["given", "automatic"])
def test_other_dimensions_are_independent_problems(settings):
    signal = 10 * xcpsi.simulate(6, 90, rho=0.3, effect=3, n_replicates=3)["signal"]
    data = xr.DataArray(signal.values.reshape(3, 2, 3, 90), dims=("run", "side", "depth", "time"))
    result = data.transpose("time", "depth", "run", "side").cpsi.infer(
        "time", component_dim=["side", "depth"], **settings
    )
    assert result["p_value"].dims == ("run", "changepoint", "side", "depth")
    for run in range(3):
        alone = signal[run].cpsi.infer("probe", **settings)
        part = result.isel(run=run, changepoint=slice(alone.sizes["changepoint"]))
        assert_same_numbers(part.stack(patient=["side", "depth"]), alone, 1e-8)


def test_each_series_alone(clean):
    std = xr.DataArray([8.0, 9, 10, 11], dims="row")
    result = clean.cpsi.infer("point", component_dim=(), **SETTINGS | {"noise": xcpsi.Noise(std)})
    for row in range(4):
        alone = clean[row].cpsi.infer("point", **SETTINGS | {"noise": xcpsi.Noise(float(std[row]))})
        assert_same_numbers(result.isel(row=row), alone)


def test_a_dataset_of_sensors(clean):
    dataset = clean.assign_coords(row=list("abcd")).to_dataset("row").assign(serial=7)
    result = dataset.cpsi.infer("point", **SETTINGS)
    assert list(result["component"].values) == list("abcd")
    assert_same_numbers(result, clean.cpsi.infer("point", **SETTINGS))


def test_a_problem_without_data_has_no_changes(clean):
    result = xr.concat([clean, clean * np.nan], "run").cpsi.infer(
        "point", component_dim="row", **SETTINGS
    )
    assert (result["location"][1] == -1).all()
    assert_same_numbers(result.isel(run=0), clean.cpsi.infer("point", **SETTINGS))
