"""Copy-number changes in the samples of an array CGH table, to netCDF, a SEG file and a figure.

The table is tab-separated, with a chromosome column, a position column and one for each sample.
"""

import argparse
from pathlib import Path

import pandas as pd

import xcpsi

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("table")
parser.add_argument("--chromosome", default="Chrom", help="the chromosome column")
parser.add_argument("--position", default="Median.bp", help="the position column")
parser.add_argument("--window", type=int, help="use the paper's detector, with this window")
parser.add_argument("--draw", metavar="CHROMOSOME", help="draw only this chromosome")
parser.add_argument("--samples", nargs="+", help="draw only these; up to 12 are drawn as traces")
parser.add_argument(
    "--output", type=Path, default="changes.nc", help="the .seg and the .png are written beside it"
)
options = parser.parse_args()

table = pd.read_csv(options.table, sep="\t")
ratios = xcpsi.from_dataframe(table, location=[options.chromosome, options.position])
ratios = ratios.rename(component="biopsy").rename("log ratio")
result = ratios.cpsi.infer("index", by=options.chromosome, window=options.window)

significant = result.cpsi.table(alpha=0.05)
columns = ["biopsy", options.chromosome, options.position, "effect", "ci_low", "ci_high", "p_value"]
print(significant[columns].to_string(index=False, max_rows=30, float_format="{:.3g}".format))
print(
    f"\n{len(significant)} of {int(result.selected.sum())} selected pairs, at "
    f"{significant['location'].nunique()} locations, have a selective p-value below 0.05."
)
print(result.cpsi.noise)

seg, png = options.output.with_suffix(".seg"), options.output.with_suffix(".png")
result.to_netcdf(options.output)
result.cpsi.to_seg(ratios, seg, position=options.position)
drawn = result.cpsi.plot(ratios, group=options.draw, components=options.samples)
(drawn[0] if isinstance(drawn, list) else drawn).figure.savefig(png, dpi=150)
print(f"Wrote {options.output}, {seg} and {png}.")
