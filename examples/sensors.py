"""Changes in the sensors of a SKAB recording, beside the labels of the benchmark's authors.

SKAB is the Skoltech Anomaly Benchmark, by Katser and Kozitsin (2020).
"""

import argparse

import pandas as pd

import xcpsi

LABELS = ["anomaly", "changepoint"]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("recording")
parser.add_argument("--window", type=int, help="use the paper's detector, with this window")
parser.add_argument("--figure", help="a file to draw the result in")
options = parser.parse_args()

table = pd.read_csv(options.recording, sep=";")
sensors = table.columns.drop(["datetime", *LABELS])
signals = xcpsi.from_dataframe(table, location="datetime", components=sensors)
result = signals.cpsi.infer("datetime", window=options.window)
print(result.cpsi.noise, end="\n\n")

labelled = signals["datetime"][signals["changepoint"] == 1].to_index()
print("Labelled change points:", ", ".join(labelled.strftime("%H:%M:%S")) or "none", end="\n\n")
rows = result.cpsi.table().rename(columns={"component": "sensor", "anomaly": "labelled anomalous"})
rows["seconds from label"] = [
    min((time - labelled).total_seconds(), key=abs, default=None) for time in rows["datetime"]
]
columns = ["datetime", "sensor", "effect", "p_value", "labelled anomalous", "seconds from label"]
print(rows[columns].to_string(index=False, float_format="{:.3g}".format))

if options.figure:
    axes = result.cpsi.plot(signals)[0].axes
    for time in labelled:
        axes.axvline(time, color="black", linestyle=":")
    axes.set_title("dotted: labelled change points", loc="right", fontsize="small")
    axes.figure.savefig(options.figure)
