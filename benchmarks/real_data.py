"""The call with no settings on real tables, beside the paper's detector and the peers.

Usage: python -m benchmarks.real_data DATA_FOLDER [PART ...]
Parts: bladder, coriell, wilting, spliced, nulls, series, skab, landsat, gnss, cfdna, stations.
Peers that are not installed are left out.
"""

import sys
import warnings
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xcpsi  # noqa: F401
from benchmarks.coriell import breakpoints, read_autosomes
from benchmarks.peers import PEERS

LEVEL = 0.05
NULL_REGIONS = ["(0,1)", "(0,2)", "(0,3)", "(1,1)", "(1,2)"]
BLOCK = 1000


def significant(values, groups=None, coords=(), **settings):
    """The locations of each row's significant changes."""
    coords = dict(coords) | ({} if groups is None else {"group": ("point", groups)})
    data = xr.DataArray(values, coords, ("row", "point"))
    by = None if groups is None else "group"
    rows = data.cpsi.infer("point", by=by, progress=False, **settings).cpsi.table(LEVEL)
    return [rows.loc[rows["row"] == row, "location"].to_numpy() for row in range(len(values))]


METHODS = {
    "xcpsi": significant,
    "xcpsi, window 10": lambda values, groups=None: significant(values, groups, window=10),
} | PEERS


def n_within(wanted, calls, distance):
    return sum(np.abs(np.asarray(calls) - place).min(initial=10**9) <= distance for place in wanted)


def bladder(folder):
    table = pd.read_csv(folder / "bladder.tsv", sep="\t", index_col="probe")
    cbs = pd.read_csv(folder / "bladder_cbs.tsv", sep="\t")
    large = cbs[(cbs["delta_sd"].abs() > 5) & (cbs["min_len"] >= 20)]
    for name, method in METHODS.items():
        calls = dict(zip(table, method(table.to_numpy().T), strict=True))
        n_calls = sum(map(len, calls.values()))
        found = sum(
            n_within(rows["location"], calls[sample], 3) for sample, rows in large.groupby("sample")
        )
        matched = sum(
            n_within(calls[sample], rows["location"], 3) for sample, rows in cbs.groupby("sample")
        )
        yield {
            "method": name,
            "large CBS breakpoints": len(large),
            "found": found / len(large),
            "calls": n_calls,
            "matching CBS": matched / n_calls,
        }


def coriell(folder):
    ratios = read_autosomes(folder / "snijders_coriell.tsv")
    abnormal = read_autosomes(folder / "snijders_coriell_status.tsv").values != "Normal"
    groups, truth = ratios["chromosome"].values, breakpoints(abnormal, ratios["chromosome"].values)
    for name, method in METHODS.items():
        calls = method(ratios.values, groups)
        normal = [~np.isin(groups, groups[row]) for row in abnormal]
        yield {
            "method": name,
            "breakpoints": len(truth),
            "found": sum(n_within([probe], calls[line], 4) for line, probe in truth),
            "calls on normal chromosomes": sum(
                is_normal[own].sum() for is_normal, own in zip(normal, calls, strict=True)
            ),
        }


def marked(folder, name, data, distance, groups=None, **calls):
    """How many of a table's marks each method finds. `data` has a column for each series.

    `calls` has those of xcpsi where it is to be called in another way than the peers.
    """
    marks = pd.read_csv(folder / f"{name}_marks.tsv", sep="\t")
    for label, method in METHODS.items():
        calls[label] = calls.get(label) or method(data.to_numpy().T, groups)
    for label, of_rows in calls.items():
        own = dict(zip(data, of_rows, strict=True))
        found = sum(n_within([at], own[series], distance) for series, at in marks.to_numpy())
        yield {
            "method": label,
            "marks": len(marks),
            "found": found,
            "calls": sum(map(len, of_rows)),
        }


def wilting(folder):
    table = pd.read_csv(folder / "wilting.tsv", sep="\t")
    return marked(folder, "wilting", table.iloc[:, 2:], 4, table["chromosome"].to_numpy())


def dated(folder, name):
    return pd.read_csv(folder / f"{name}.tsv", sep="\t", index_col="time", parse_dates=True)


def landsat(folder, name="landsat_ohio", distance=6):
    table = dated(folder, name)
    calls = significant(table.to_numpy().T, coords={"point": table.index.to_numpy()})
    return marked(folder, name, table, distance, xcpsi=calls)


def gnss(folder):
    return landsat(folder, "gnss_japan", 3)


def cfdna(folder):
    table = pd.read_csv(folder / "cfdna.tsv", sep="\t")
    depth, groups = np.log(table[["T1", "T2"]]), table["chromosome"].to_numpy()
    coords = {"gc": ("point", table["gc"].to_numpy())}
    calls = significant(depth.to_numpy().T, groups, coords, covariates="gc")
    return marked(folder, "cfdna", depth, 4, groups, xcpsi=calls)


def stations(folder, n_draws=12, near=12):
    """A quarter of the stations get a step, with five years of their data on either side."""
    table, rng = dated(folder, "ukmet_tmax"), np.random.default_rng(0)
    values, coords = table.to_numpy().T, {"point": table.index.to_numpy()}
    methods = METHODS | {"xcpsi": lambda each: significant(each, coords=coords, relative=True)}
    cases = []
    for _ in range(n_draws):
        rows = rng.choice(len(values), len(values) // 4, replace=False)
        places = [rng.choice(np.flatnonzero(np.isfinite(values[row]))[60:-60]) for row in rows]
        steps = np.zeros_like(values)
        steps[rows, places] = rng.choice([-1, 1], len(rows))
        cases.append((steps.cumsum(axis=1), rows, places))
    for name, method in methods.items():
        figures = {"method": name, "calls a station": np.mean(list(map(len, method(values))))}
        for height in (1.0, 0.5):
            found = []
            for steps, rows, places in cases:
                calls = method(values + height * steps)
                found += [
                    n_within([at], calls[row], near) for row, at in zip(rows, places, strict=True)
                ]
            figures[f"{height:g} K"] = np.mean(found)
        yield figures


def regions_of(folder):
    table = pd.read_csv(folder / "acnr_illumina.tsv", sep="\t")
    return {
        name: rows.filter(regex=r"^t\d").to_numpy().T
        for name, rows in table.groupby("region")
        if name in NULL_REGIONS
    }


def spliced(folder, n_draws=4):
    """Each array passes from one state to another and back, at places of its own."""
    regions, rng, cases = regions_of(folder), np.random.default_rng(0), []
    for outer, inner in list(permutations(regions.values(), 2)) * n_draws:
        values, inside = (
            each[:, rng.integers(each.shape[1] - 600) :][:, :600].copy() for each in (outer, inner)
        )
        ends = np.array([200, 400]) + rng.integers(-12, 13, (len(values), 2))
        for row, (start, stop) in enumerate(ends):
            values[row, start:stop] = inside[row, start:stop]
        spread = np.sqrt((outer.var(axis=1) + inner.var(axis=1)) / 2)
        cases.append((values, ends, np.abs(outer.mean(axis=1) - inner.mean(axis=1)) / spread))
    for name, method in METHODS.items():
        rows = pd.DataFrame(
            {
                "height": height,
                "found": n_within(own, calls, 4) / 2,
                "stray": len(calls) - n_within(calls, own, 10),
            }
            for values, ends, heights in cases
            for calls, own, height in zip(method(values), ends, heights, strict=True)
        )
        high, low = rows[rows["height"] > 2], rows[rows["height"].between(1, 2)]
        yield {
            "method": name,
            "steps over 2 sd": 2 * len(high),
            "found": high["found"].mean(),
            "1 to 2 sd": 2 * len(low),
            "also found": low["found"].mean(),
            "stray a series": rows.loc[rows["height"] > 1, "stray"].mean(),
        }


def null_blocks(folder):
    return [
        values[:, start : start + BLOCK]
        for values in regions_of(folder).values()
        for start in range(0, values.shape[1] - BLOCK + 1, BLOCK)
    ]


def nulls(folder, n_shuffles=30):
    blocks, rng = null_blocks(folder), np.random.default_rng(0)
    for name, method in METHODS.items():
        yield {
            "method": name,
            "calls a series, in order": np.mean(
                [len(calls) for block in blocks for calls in method(block)]
            ),
        }
    for name, settings in {
        "xcpsi": {},
        "xcpsi, window 5, 4 changes": {"window": 5, "n_changepoints": 4},
        "xcpsi, window 5": {"window": 5},
    }.items():
        shuffled = [block[:, rng.permutation(BLOCK)] for block in blocks * n_shuffles]
        data = xr.DataArray(shuffled, dims=("block", "row", "point"))
        p_values = data.cpsi.infer(
            "point", component_dim="row", progress=False, **settings
        ).cpsi.table()["p_value"]
        yield {
            "method": name,
            "shuffled: tests": len(p_values),
            "p < 0.05": (p_values < LEVEL).mean(),
        }


def f1_score(calls, marks, margin=5):
    """As the Turing Change Point benchmark defines it: each call matches one mark at most."""

    def n_matched(wanted):
        left = {0, *calls}
        for place in sorted(wanted):
            near = sorted((abs(call - place), call) for call in left if abs(call - place) <= margin)
            left -= {near[0][1]} if near else set()
        return len({0, *calls}) - len(left)

    marks = [{0, *own} for own in marks]
    precision = n_matched(set.union(*marks)) / len({0, *calls})
    recall = np.mean([n_matched(own) / len(own) for own in marks])
    return 2 * precision * recall / (precision + recall)


def series(folder):
    table = pd.read_csv(folder / "tcpd.tsv", sep="\t")
    labels = pd.read_csv(folder / "tcpd_labels.tsv", sep="\t", dtype=str).fillna("")
    marks = labels.groupby("series")["locations"].agg(
        lambda texts: [list(map(int, text.split())) for text in texts]
    )
    for name, method in (METHODS | {"no changes": lambda values: [[]]}).items():
        scores = {
            key: f1_score(method(rows["value"].to_numpy()[None])[0], marks[key])
            for key, rows in table.groupby("series")
        }
        yield {"method": name, "mean F1": np.mean(list(scores.values()))} | {
            key[:8]: score for key, score in scores.items()
        }


def skab(folder):
    for file in ("skab_valve1_0.csv", "skab_valve2_0.csv"):
        table = pd.read_csv(folder / file, sep=";", index_col="datetime")
        labelled, sensors = (
            np.flatnonzero(table["changepoint"]),
            table.drop(columns=["anomaly", "changepoint"]),
        )
        for name in ("xcpsi", "xcpsi, window 10"):
            calls = dict(zip(sensors, METHODS[name](sensors.to_numpy().T), strict=True))
            text = "; ".join(
                f"{sensor} {own.tolist()}" for sensor, own in calls.items() if len(own)
            )
            yield {"file": file, "method": name, "labelled": labelled.tolist(), "significant": text}


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    parts = {
        part.__name__: part
        for part in (
            bladder,
            coriell,
            wilting,
            spliced,
            nulls,
            series,
            skab,
            landsat,
            gnss,
            cfdna,
            stations,
        )
    }
    for chosen in sys.argv[2:] or parts:
        print(
            chosen,
            pd.DataFrame(parts[chosen](Path(sys.argv[1])))
            .round(3)
            .to_string(index=False, na_rep=""),
            sep="\n",
            end="\n\n",
            flush=True,
        )
