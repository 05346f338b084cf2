"""After any chain of ordinary xarray operations, each method of a result is right or refuses.

Every pair has an effect of its own, by which the tests look up what was true of it at first.
"""

import functools
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpsi
from tests.helpers import combine_defaults
from xcpsi._labelled.reading.ties import tie

pytestmark = [
    pytest.mark.filterwarnings("ignore::FutureWarning"),  # xarray announces its new defaults
    pytest.mark.filterwarnings("ignore:.*cast:RuntimeWarning"),
    pytest.mark.filterwarnings("ignore:saving variable"),  # integers that a join has padded
]
FIELDS = ["location", "position", "position_before", "chromosome", "replicate", "patient", "score"]


class Analysis(NamedTuple):
    data: xr.DataArray
    noise: xcpsi.Noise
    result: xr.Dataset
    truth: pd.DataFrame


@functools.cache
def analyses(layout):
    """The first is reshaped. The others have its shape, and are joined to it."""

    def signal(seed):
        cohort = xcpsi.simulate(
            5, 60, n_chromosomes=2, n_replicates=2, effect=3, fraction=0.5, seed=seed
        )
        return cohort["signal"].assign_coords(replicate=[10, 20])

    others = list("VWXYZ")
    made = []
    for data, std in [
        (signal(1), 1),
        (signal(2).assign_coords(patient=others), 1),
        (signal(3).roll(probe=7).assign_coords(patient=others), 1.1),
        (signal(4), 1),  # the same labels and settings, so only the values differ
        # The same locations in other places.
        ((signal(1) * 1.001).assign_coords(patient=others, position=lambda d: d.position + 5), 1),
    ]:
        settings = {"window": 6, "n_changepoints": 2, "by": "chromosome", "noise": xcpsi.Noise(std)}
        settings["component_dim"] = "patient"
        truth = data.cpsi.infer("probe", **settings).to_dataframe().query("selected").reset_index()
        result = data.cpsi.infer("probe", layout=layout, **settings)
        made.append(Analysis(data, settings["noise"], result, truth.assign(source=len(made))))
    return made


def any_dim(result, rng):
    return rng.choice(result["selected"].dims)


def select(result, rng, _):
    size = result.sizes[dim := any_dim(result, rng)]
    return result.isel({dim: rng.permutation(size)[: rng.integers(size // 2, size + 1)]})


def select_one(result, rng, _):
    return result.isel({(dim := any_dim(result, rng)): rng.integers(result.sizes[dim])})


def sort(result, rng, _):
    dim = any_dim(result, rng)
    return result.sortby(xr.DataArray(rng.random(result.sizes[dim]), dims=dim))


def transpose(result, rng, _):
    return result.transpose(*rng.permutation(list(result.dims)))


def rename(result, rng, _):
    name = rng.choice(sorted({*result.dims, *result.coords} - {"location"}))
    return result.rename({name: f"{name}+"})


def swap(result, rng, _):
    name = rng.choice([name for name in result.coords if result[name].ndim == 1])
    if "stack" in result[name].dims[0]:  # xarray would leave an inconsistent Dataset.
        return result
    return result.swap_dims({result[name].dims[0]: name})


def stack(result, rng, _):
    dims = rng.permutation(result["selected"].dims)[: rng.integers(2, 4)]
    return result.stack({f"stack{rng.integers(99)}": list(dims)})


def unstack(result, rng, _):
    return result.unstack()


def mask(result, rng, _):
    return result.where(result["p_value"] < rng.choice([1e-3, 0.3]), drop=bool(rng.integers(2)))


def fill(result, rng, _):
    return result.fillna(rng.choice([0, 1, -1, 0.5]))


def save(result, rng, _):
    with tempfile.TemporaryDirectory() as folder:
        result.to_netcdf(Path(folder) / "result.nc")
        return xr.load_dataset(Path(folder) / "result.nc")


def concat(result, rng, other):
    dim = rng.choice([*result["selected"].dims, "cohort"])
    parts = [result, other][:: rng.choice([1, -1])]
    with combine_defaults(bool(rng.integers(2))):
        return xr.concat(parts, dim, join="outer")


def merge(result, rng, other):
    if rng.integers(2):
        return result.combine_first(other)
    return xr.merge([result, other], compat=rng.choice(["override", "no_conflicts"]), join="outer")


def open_together(result, rng, other):
    options = [{}, {"data_vars": "minimal", "coords": "minimal", "compat": "override"}]
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / name for name in ("a.nc", "b.nc")]
        result.to_netcdf(paths[0])
        other.to_netcdf(paths[1])
        with xr.open_mfdataset(
            paths, combine="nested", concat_dim=any_dim(result, rng), **rng.choice(options)
        ) as opened:
            return opened.load()


RESHAPES = [select, select_one, sort, transpose, rename, swap, stack, unstack, mask, fill, save]
JOINS = [concat, concat, concat, merge, open_together]


def chain(layout, seed, with_join):
    rng = np.random.default_rng(seed)
    steps = list(rng.choice(RESHAPES, rng.integers(1, 5)))
    if with_join:
        steps = [*steps[:-1]]
        steps.insert(min(rng.poisson(0.4), len(steps)), rng.choice(JOINS))
    result, other = analyses(layout)[0].result, analyses(layout)[rng.integers(1, 5)].result
    for step in steps:
        try:
            result = step(result, rng, other)
        except (ValueError, KeyError, TypeError, NotImplementedError, IndexError):
            continue  # xarray itself declines, as it does to save a stacked dimension.
    return result


def true_rows(result, layout):
    """What was true at first of each pair that the result still holds."""
    truth = pd.concat([each.truth for each in analyses(layout)]).set_index("effect")
    effects, selected = (
        a.values.ravel() for a in xr.broadcast(result["effect"], result["selected"])
    )
    return truth.loc[effects[(selected == 1) & np.isin(effects, truth.index)]].sort_index()


def check_table(result, truth, layout):
    rows = result.cpsi.table().set_index("effect").sort_index()
    np.testing.assert_array_equal(rows.index, truth.index)
    for name in rows:
        if (original := name.rstrip("+")) in [*FIELDS, "p_value", "after_stop"]:
            np.testing.assert_array_equal(rows[name], truth[original], err_msg=name)
    assert len(result.cpsi.table(alpha=0.01)) == (truth["p_value"] < 0.01).sum()


def check_adjust(result, truth, layout):
    rows = result.cpsi.adjust("bonferroni").cpsi.table().set_index("effect").sort_index()
    added = [rows[name].to_numpy() for name in rows if name.rstrip("+") == "cohort"]
    if layout == "grid" and any(
        name.rstrip("+") == "replicate" and not index.is_unique
        for name, index in result.indexes.items()
        if index.nlevels == 1
    ):
        added.append(truth["source"].to_numpy())  # The problems of both stand side by side.
    n_tests = truth.groupby(["replicate", *added])["p_value"].transform("size")
    np.testing.assert_allclose(rows["p_adjusted"], np.minimum(truth["p_value"] * n_tests, 1))


def check_noise(result, truth, layout):
    noise = result.cpsi.noise
    assert all(noise == analyses(layout)[source].noise for source in set(truth["source"]))


def check_ties(result, truth, layout):
    """All that takes `da` rests on these ties."""
    data = analyses(layout)[0].data
    pairs = tie(result, data).pairs.set_index("effect").sort_index()
    own = truth[truth["source"].isin([0, 3])]  # Labels cannot tell these two apart.
    np.testing.assert_array_equal(pairs.index, own.index)
    np.testing.assert_array_equal(pairs["location"], own["location"])
    replicates, patients = np.divmod(pairs["series"], data.sizes["patient"])
    np.testing.assert_array_equal(data["replicate"].values[replicates], own["replicate"])
    np.testing.assert_array_equal(data["patient"].values[patients], own["patient"])


def check_replay(result, truth, layout):
    first = analyses(layout)[0]
    xr.testing.assert_identical(first.data.cpsi.infer(result), first.result)
    np.testing.assert_array_equal(truth.index, np.sort(first.truth["effect"]))


CHECKS = [check_table, check_adjust, check_noise, check_ties, check_replay]


def refusals(layout, with_join, seeds):
    refused = Counter()
    for seed in seeds:
        result = chain(layout, seed, with_join)
        truth = true_rows(result, layout)
        for check in CHECKS:
            try:
                check(result, truth, layout)
            except ValueError as error:
                # A refusal of ours ends with advice, and does not come from inside a library.
                assert "xcpsi" in last_frame(error).parts[-4:-1], f"seed {seed}: {error}"
                assert ". " in str(error)
                refused[check] += 1
            except AssertionError as error:
                raise AssertionError(f"seed {seed}, {check.__name__}") from error
    return refused


def last_frame(error):
    traceback = error.__traceback__
    while traceback.tb_next:
        traceback = traceback.tb_next
    return Path(traceback.tb_frame.f_code.co_filename)


@pytest.mark.parametrize("layout", ["grid", "pairs"])
def test_a_reshaped_result_is_right(layout):
    assert set(refusals(layout, False, range(30))) <= {check_replay}


@pytest.mark.parametrize("layout", ["grid", "pairs"])
def test_a_joined_result_is_right_or_refused(layout):
    refused = refusals(layout, True, range(36))
    assert 0 < refused[check_noise] < 18 and refused[check_table] < 18
