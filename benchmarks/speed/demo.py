"""What a new user waits for first."""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed.meter import FEDAPNEA, Row, best_of, run


def measure(folder: Path) -> Iterator[Row]:
    torch = best_of(2, sys.executable, "-c", "import torch")
    demo = run(*FEDAPNEA, "demo", "--out", folder / "demo")
    yield Row("`fedapnea demo`", demo.seconds, "Importing torch", torch.seconds)
