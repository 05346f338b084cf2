"""Clearings and regrowth in the raw vegetation index of satellite pixels, behind their season.

The table has a column "time" of irregular dates, and one for each pixel.
"""

import argparse

import pandas as pd

import xcpsi

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("table")
parser.add_argument("--figure", default="forest.png")
options = parser.parse_args()

table = pd.read_csv(options.table, sep="\t", parse_dates=["time"])
index = xcpsi.from_dataframe(table, location="time").rename(component="pixel").rename("NDVI")
result = index.cpsi.infer("time")
print("Taken out:", result.attrs["background"], end="\n\n")

falls = result.cpsi.table(alpha=0.05).nsmallest(4, "effect")
print(falls[["pixel", "time_before", "time", "effect", "p_value"]].to_string(index=False))
result.cpsi.plot(index, components=falls["pixel"].unique())[0].figure.savefig(options.figure)
