"""False positives and detected breakpoints on cell lines of known karyotype.

Usage: python benchmarks/coriell.py DATA_FOLDER
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xcpsi  # noqa: F401

LEVEL = 0.05
MARGIN = 8  # breakpoints nearer than this to a chromosome's end are not counted
NEAR = 4


def read_autosomes(path: Path) -> xr.DataArray:
    table = pd.read_csv(path, sep="\t").query("Chromosome <= 22")
    lines = table.filter(like="gm")
    coords = {"line": list(lines), "chromosome": ("probe", table["Chromosome"].to_numpy())}
    return xr.DataArray(lines.to_numpy().T, coords, ("line", "probe"))


def breakpoints(abnormal, chromosomes):
    """The line and the probe of each change of status, away from the chromosomes' ends."""
    lines, probes = np.nonzero(abnormal[:, 1:] != abnormal[:, :-1])
    return [
        (line, probe)
        for line, probe in zip(lines, probes + 1, strict=True)
        if MARGIN <= probe <= len(chromosomes) - MARGIN
        and chromosomes[probe - MARGIN] == chromosomes[probe + MARGIN - 1]
    ]


def evaluate(folder: Path, window: int, most_changes: int | None) -> dict[str, float]:
    ratios = read_autosomes(folder / "snijders_coriell.tsv")
    abnormal = read_autosomes(folder / "snijders_coriell_status.tsv").values != "Normal"
    chromosomes = ratios.chromosome.values
    counts = None
    if most_changes is not None:
        sizes = pd.Series(chromosomes).value_counts()
        counts = (sizes // window - 1).clip(0, most_changes).to_dict()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No changes are sought")
        result = ratios.cpsi.infer("probe", window=window, by="chromosome", n_changepoints=counts)

    on_same_chromosome = result.chromosome.values[:, None] == chromosomes
    null = result.selected.values & ~(on_same_chromosome @ abnormal.T)
    significant = result.p_value.values < LEVEL
    found = [
        significant[np.abs(result.location.values - probe) <= NEAR, line].any()
        for line, probe in breakpoints(abnormal, chromosomes)
    ]
    return {
        "null tests": null.sum(),
        "selective p < 0.05": significant[null].sum(),
        "selective rate": significant[null].sum() / max(null.sum(), 1),
        "naive rate": (result.p_naive.values[null] < LEVEL).sum() / max(null.sum(), 1),
        "breakpoints found": sum(found),
        "of": len(found),
    }


if __name__ == "__main__":
    rows = [
        {"window": window, "changes": most or "penalty"} | evaluate(Path(sys.argv[1]), window, most)
        for most in (4, None)
        for window in (4, 5, 6, 8, 10, 12, 15, 20)
    ]
    print(pd.DataFrame(rows).round(3).to_string(index=False))
