"""Speed and memory as ratios to a peer or a base size, each pair measured in turn in one run.

Usage: python -m benchmarks.speed [WORD ...]   (only the rows whose name holds one of the words)
"""

import os

for _library in ("OPENBLAS", "OMP", "MKL"):  # Idle BLAS threads spin, which counts as CPU time.
    os.environ[f"{_library}_NUM_THREADS"] = "1"

import sys
import warnings

import dask

from benchmarks import speed_segments, speed_window  # noqa: F401
from benchmarks.measuring import ROWS, cold_start, interruption, row

for _name, _settings in (("no window", ""), ("window", "window=10")):
    row(f"{_name}: first call, with compilation / 20 seconds, wall time", 1)(
        lambda s=_settings: (cold_start(s)[0], 20.0)
    )
    row(f"{_name}: a later process / 3 seconds, wall time", 1)(
        lambda s=_settings: (cold_start(s)[1], 3.0)
    )
row("Ctrl-C to exit / 2 seconds, wall time", 1)(lambda: (interruption(), 2.0))


def main(words):
    warnings.simplefilter("ignore", UserWarning)
    print("| Measurement | First | Second | Ratio | At most | Met |\n|---|---|---|---|---|---|")
    for name, target, measure in ROWS:
        if not words or any(word in name for word in words):
            with dask.config.set(scheduler="synchronous"):
                first, second = measure()
            unit, scale = ("MB", 1e-6) if "memory" in name else ("ms", 1e3)
            amounts = " | ".join(f"{float(f'{x * scale:.3g}'):,g} {unit}" for x in (first, second))
            met = "yes" if first / second <= target else "NO"
            print(
                f"| {name} | {amounts} | {first / second:.3g} | {target:.3g} | {met} |", flush=True
            )


if __name__ == "__main__":
    main(sys.argv[1:])
