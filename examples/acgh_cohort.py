"""Copy-number changes shared by the samples of an array CGH table, chromosome by chromosome.

The table is tab-separated, with a chromosome column, a position column and one for each sample.
"""

import argparse

import pandas as pd
import xarray as xr

import xcpsi

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("table")
parser.add_argument("--chromosome", default="Chrom", help="the chromosome column")
parser.add_argument("--position", default="Median.bp", help="the position column")
parser.add_argument("--window", type=int, default=10)
parser.add_argument("--output", default="changes.nc")
options = parser.parse_args()

table = pd.read_csv(options.table, sep="\t")
ratios = xcpsi.from_dataframe(table, location=[options.chromosome, options.position])
ratios = ratios.rename(component="biopsy")
result = ratios.cpsi.infer("index", window=options.window, by=options.chromosome)

significant = result.cpsi.table(alpha=0.05)
columns = ["biopsy", options.chromosome, options.position, "effect", "ci_low", "ci_high", "p_value"]
print(significant[columns].to_string(index=False, float_format="{:.3g}".format))
print(
    f"\n{len(significant)} of {int(result.selected.sum())} selected pairs, at "
    f"{result.sizes['changepoint']} change points, have a selective p-value below 0.05."
)
print(result.cpsi.noise)

result.to_netcdf(options.output)
xr.testing.assert_identical(xr.load_dataset(options.output), result)
print(f"Wrote {options.output} and read it back.")
