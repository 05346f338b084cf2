"""The synthetic studies of Sugiyama et al., and a comparison of the statistics.

Prints the tables as Markdown and draws the figures.
"""

import argparse
import warnings
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from tqdm.auto import tqdm

import xcpsi

LEVEL = 0.05
NOISES = {"independent": 0.0, "AR(1)": 0.5}
METHODS = {"MC": "minimal", "OC": "overconditioned", "splitting": "split"}
PAPER = {"window": 5, "n_changepoints": 2, "standardize": False}
CHANGES = {"3 by 1.5 sd": (3, 1.5), "20 by 1 sd": (20, 1.0), "20 by 2 sd": (20, 2.0)}
STYLES = [("#0072B2", "o"), ("#D55E00", "s"), ("#009E73", "^"), ("#555555", "x")]


def replicates(mean, n, rng, std=1.0, rho=0.0):
    noise = xcpsi.simulate(
        *mean.shape, n_changepoints=0, std=std, rho=rho, n_replicates=n, seed=rng
    )
    return noise["signal"].assign_coords(patient=range(len(mean))) + mean


def infer(signal, noise, **settings):
    with warnings.catch_warnings():  # That splitting fails under AR(1) is what the study shows.
        warnings.filterwarnings("ignore", "method='split' is invalid")
        result = signal.cpsi.infer(
            "probe", noise=noise, component_dim="patient", progress=False, **settings
        )
    return result.cpsi.table()


def rate(outcomes):
    """A share and its binomial standard error."""
    share = np.mean(outcomes)
    return {"value": share, "error": np.sqrt(share * (1 - share) / len(outcomes))}


def is_true_change(rows, mean):
    """Whether the component's mean changes within two points of the location."""
    jumps = np.diff(mean, prepend=mean[:, :1]) != 0
    return np.array(
        [
            jumps[i, at - 2 : at + 3].any()
            for i, at in zip(rows["patient"], rows["location"], strict=True)
        ]
    )


def false_positives(n, rng, noise, varied, size):
    shape = (5, size) if varied == "N" else (size, 30)
    signal = replicates(np.zeros(shape), n, rng, rho=NOISES[noise])
    for name, method in METHODS.items():
        rows = infer(signal, xcpsi.Noise(rho=NOISES[noise]), tolerance=3, method=method, **PAPER)
        rows = rows[rows["changepoint"] == rng.integers(2, size=n)[rows["replicate"]]]
        yield {"method": name} | rate(rows["p_value"] < LEVEL)
        if name == "MC":
            yield {"method": "naive"} | rate(rows["p_naive"] < LEVEL)


def power(n, rng, noise, shift):
    mean = shift * np.repeat([[0, 1, 0], [0, 1, 1], [0, 1, 1], [1, 1, 0], [1, 1, 0]], 10, axis=1)
    signal = replicates(mean, n, rng, rho=NOISES[noise])
    for name in ("MC", "OC"):
        rows = infer(
            signal, xcpsi.Noise(rho=NOISES[noise]), tolerance=1, method=METHODS[name], **PAPER
        )
        yield {"method": name} | rate(rows["p_value"][is_true_change(rows, mean)] < LEVEL)


def intervals(n, rng, noise):
    mean = np.repeat([[4, 2, 0], [2, 0, 0], [2, 0, 0], [0, 0, 0], [0, 0, 0]], 10, axis=1)
    signal = replicates(mean, n, rng, rho=NOISES[noise])
    for name in ("MC", "OC"):
        rows = infer(
            signal, xcpsi.Noise(rho=NOISES[noise]), tolerance=1, method=METHODS[name], **PAPER
        )
        for row in rows.itertuples():
            series, at = mean[row.patient], row.location
            truth = series[at + 1 : at + 5].mean() - series[at - 5 : at - 1].mean()
            yield {
                "method": name,
                "length": row.ci_high - row.ci_low,
                "covers": row.ci_low <= truth <= row.ci_high,
            }


def statistics(n, rng, changed, std):
    """40 components, of which some shift half-way along 100 points."""
    n_changed, shift = CHANGES[changed]
    mean = np.zeros((40, 100))
    mean[:n_changed, 50:] = shift * std
    signal = replicates(mean, n, rng, std=std)
    for statistic, standardize in product(("scan", "double_cusum"), (True, False)):
        settings = {
            "window": 10,
            "n_changepoints": 1,
            "statistic": statistic,
            "standardize": standardize,
        }
        rows = infer(signal, xcpsi.Noise(std), **settings)
        true = is_true_change(rows, mean)
        yield {
            "statistic": statistic,
            "standardize": standardize,
            "changed and named": true.sum() / (n * n_changed),
            "changed and significant": (rows["p_value"][true] < LEVEL).sum() / (n * n_changed),
            "unchanged named, per replicate": (rows["patient"] >= n_changed).sum() / n,
        }


def run_studies(n, seed):
    """A table for each study."""
    sizes = [("N", size) for size in (20, 30, 40, 50)] + [("D", size) for size in (5, 10, 15, 20)]
    runs = [
        (false_positives, {"noise": noise, "varied": v, "size": s})
        for noise, (v, s) in product(NOISES, sizes)
    ]
    runs += [
        (power, {"noise": noise, "shift": shift}) for noise, shift in product(NOISES, (1, 2, 3, 4))
    ]
    runs += [(intervals, {"noise": noise}) for noise in NOISES]
    runs += [
        (statistics, {"changed": changed, "std": std})
        for changed, std in product(CHANGES, (0.1, 10.0))
    ]
    rng, rows = np.random.default_rng(seed), {}
    for study, setting in tqdm(runs, unit="setting"):
        rows.setdefault(study.__name__, []).extend(
            setting | row for row in study(n, rng, **setting)
        )
    return {name: pd.DataFrame(table) for name, table in rows.items()}


def draw_rates(ax, table, x, title, xlabel, ylabel):
    order = [name for name in (*METHODS, "naive") if name in set(table["method"])]
    for name, (color, marker) in zip(order, STYLES, strict=False):
        rows = table[table["method"] == name]
        ax.errorbar(
            rows[x],
            rows["value"],
            1.96 * rows["error"],
            color=color,
            marker=marker,
            capsize=3,
            label=name,
        )
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel, xticks=table[x].unique(), ylim=(0, 1))


def draw(tables, folder):
    def figure(name, n_panels, width=10):
        made, axes = plt.subplots(
            1, n_panels, figsize=(width, 3.3), sharey=True, layout="constrained"
        )
        figures[name] = made
        return axes

    figures = {}
    panels = tables["false_positives"].groupby(["varied", "noise"], sort=False)
    for ax, ((varied, noise), rows) in zip(figure("false_positives", 4), panels, strict=True):
        fixed = "D = 5" if varied == "N" else "N = 30"
        draw_rates(ax, rows, "size", f"{noise}, {fixed}", varied, "false positive rate")
        ax.axhline(LEVEL, color="black", linewidth=0.7, linestyle=":")
        ax.set_ylim(0.02, 1)
        ax.set_yscale("log")
        ax.set_yticks(ticks := [0.02, 0.05, 0.1, 0.2, 0.5, 1], map(str, ticks))
    for ax, (noise, rows) in zip(
        figure("power", 2, 7), tables["power"].groupby("noise", sort=False), strict=True
    ):
        draw_rates(ax, rows, "shift", noise, "Δμ", "conditional power")
    for name in ("false_positives", "power"):
        figures[name].legend(
            *figures[name].axes[0].get_legend_handles_labels(), loc="outside right center"
        )

    panels = tables["intervals"].groupby("noise", sort=False)
    for ax, (noise, rows) in zip(figure("intervals", 2, 7), panels, strict=True):
        lengths = {name: part["length"] for name, part in rows.groupby("method")}
        ax.boxplot(lengths.values(), tick_labels=lengths, whis=(5, 95), showfliers=False)
        ax.set(title=noise, yscale="log", ylabel="length of the 95% interval")

    panels = tables["statistics"].query("std == 0.1").groupby("changed", sort=False)
    for ax, (changed, rows) in zip(figure("statistics", 3), panels, strict=True):
        names = rows["statistic"] + np.where(rows["standardize"], "", ", not standardised")
        ax.barh(names, rows["changed and named"], color="0.8", label="named")
        ax.barh(
            names,
            rows["changed and significant"],
            color=STYLES[0][0],
            label="named and significant",
        )
        ax.set(title=f"{changed}, noise 0.1", xlim=(0, 1), xlabel="share of the changed components")
    figures["statistics"].legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=2
    )

    for name, made in figures.items():
        for ax in made.axes:
            ax.label_outer()
        made.savefig(folder / f"{name}.png", dpi=110)


def summaries(tables):
    def wide(table, index):
        return table.pivot(index=index, columns="method", values="value").reset_index()

    by_method = tables["intervals"].groupby(["noise", "method"], sort=False)
    lengths = by_method.agg(
        **{
            "median length": ("length", "median"),
            "coverage": ("covers", "mean"),
            "tests": ("covers", "size"),
        }
    )
    return {
        "False positive rate": wide(tables["false_positives"], ["noise", "varied", "size"]),
        "Conditional power": wide(tables["power"], ["noise", "shift"]),
        "Confidence intervals": lengths.reset_index(),
        "Statistics": tables["statistics"],
    }


def as_markdown(table):
    cells = table.map(
        lambda value: (
            f"{value:.3f}".rstrip("0").rstrip(".") if isinstance(value, float) else str(value)
        )
    )
    lines = [table.columns, ["---"] * table.shape[1], *cells.to_numpy()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=Path("figures"), help="the figures' folder")
    options = parser.parse_args()
    results = run_studies(options.replicates, options.seed)
    for heading, summary in summaries(results).items():
        print(f"\n{heading}\n\n{as_markdown(summary)}")
    options.output.mkdir(parents=True, exist_ok=True)
    draw(results, options.output)
