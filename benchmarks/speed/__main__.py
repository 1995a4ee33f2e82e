"""Print the performance table.

Usage: python -m benchmarks.speed [--data DATA] [NAME ...], where DATA holds the folder apnea-ecg.
"""

import argparse
import tempfile
from importlib import import_module
from pathlib import Path

NAMES = ("start", "ecg", "scoring", "bcg", "site", "sites", "deployed", "arms", "demo", "gpu")

parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(NAMES)}. Default: all.")
parser.add_argument("--data", type=Path, help="without it, the arms are compared on a simulated cohort")
arguments = parser.parse_args()
if unknown := set(arguments.names) - set(NAMES):
    parser.error(f"{unknown.pop()} is not a benchmark. Choose from: {', '.join(NAMES)}.")

print("| What | Measured | Beside | Measured | Ratio |\n|---|---|---|---|---|")
for name in arguments.names or NAMES:
    with tempfile.TemporaryDirectory(prefix="fedapnea-bench-") as folder:
        measure = import_module(f"benchmarks.speed.{name}").measure
        for row in measure(Path(folder), arguments.data) if name == "arms" else measure(Path(folder)):
            print(row, flush=True)
