"""`fedapnea score` on ECGs, from command to report."""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed.meter import FEDAPNEA, Row, best_of, run
from benchmarks.speed.signals import write_ecg

_NIGHTS, _FEW_NIGHTS, _FOLDER_FS = 100, 10, 100


def measure(folder: Path) -> Iterator[Row]:
    score = (*FEDAPNEA, "score", "--out", folder / "out", "--force")
    night = best_of(3, *score, write_ecg(folder / "ecg.edf", hours=8))
    torch = best_of(3, sys.executable, "-c", "import torch")
    yield Row("`score` on 8 h of simulated ECG at 250 Hz", night.seconds, "Importing torch", torch.seconds)
    yield Row("Its peak memory", night.peak_mb, "Importing torch", torch.peak_mb, "MB")

    original = write_ecg(folder / "original.edf", hours=8, fs=_FOLDER_FS)
    many, few = (_copies(original, folder / str(count), count) for count in (_NIGHTS, _FEW_NIGHTS))
    default, alone, few_alone = (
        run(*score, many),
        *(run(*score, path, "--workers", 1) for path in (many, few)),
    )
    what = f"`score` on {_NIGHTS} simulated nights of 8 h at {_FOLDER_FS} Hz, with `--workers 1`"
    yield Row(what, alone.seconds, "By default, on all cores", default.seconds)
    yield Row("Its peak memory", alone.peak_mb, f"{_FEW_NIGHTS} nights", few_alone.peak_mb, "MB")


def _copies(night: Path, folder: Path, count: int) -> Path:
    folder.mkdir()
    for number in range(count):
        (folder / f"night{number:03}.edf").hardlink_to(night)
    return folder
