"""`fedapnea score` on an ECG, from command to report."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed.meter import FEDAPNEA, Row, best_of
from benchmarks.speed.signals import write_ecg


def measure(folder: Path) -> Iterator[Row]:
    night, hour = (
        best_of(
            3, *FEDAPNEA, "score", write_ecg(folder / "ecg.edf", hours), "--out", folder / "out", "--force"
        )
        for hours in (8, 1)
    )
    yield Row("`score` on 8 h of simulated ECG at 250 Hz", night.seconds, "1 h", hour.seconds)
    yield Row("Its peak memory", night.peak_mb, "1 h", hour.peak_mb, "MB")
