"""How soon the command answers."""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed.meter import FEDAPNEA, Row, best_of


def measure(folder: Path) -> Iterator[Row]:
    ours, torch = best_of(5, *FEDAPNEA, "--help"), best_of(3, sys.executable, "-c", "import torch")
    yield Row("`fedapnea --help`", ours.seconds, "Importing torch", torch.seconds)
