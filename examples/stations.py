"""Each weather station's breaks against its neighbours, and its series corrected for them.

The table has a column "time", and one of raw values for each station.
"""

import argparse
from pathlib import Path

import pandas as pd

import xcpsi

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("table")
parser.add_argument("--out", type=Path, default=Path(), help="the folder to write to")
options = parser.parse_args()

table = pd.read_csv(options.table, sep="\t", parse_dates=["time"])
raw = xcpsi.from_dataframe(table, location="time").rename(component="station")
result = raw.cpsi.infer("time", relative=True)
print("Taken out:", result.attrs["background"], end="\n\n")

breaks = result.cpsi.table(alpha=0.05).sort_values(["station", "time"])
columns = ["station", "time", "time_low", "time_high", "effect", "ci_low", "ci_high", "p_value"]
print(breaks[columns].to_string(index=False, float_format="{:.2g}".format))

# Each station is brought to its latest level, and keeps its season, its trend and its weather.
levels = result.cpsi.fitted(raw) - result.cpsi.background(raw)
latest = levels.to_pandas().ffill(axis=1).iloc[:, -1].to_xarray()
corrected = raw - (levels - latest).fillna(0)
corrected.to_pandas().T.round(3).to_csv(options.out / "corrected.tsv", sep="\t")

image = result.cpsi.plot(raw, kind="heatmap")
image.figure.savefig(options.out / "breaks.png", dpi=100)
print("\nWrote corrected.tsv and breaks.png.")
