"""`fedapnea score` on a whole night of a large bed sensor."""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed.meter import FEDAPNEA, Row, best_of, run
from benchmarks.speed.signals import write_repeated
from fedapnea.shared.models.detector import Architecture, Calibration, Detector, save_detector
from fedapnea.shared.models.network import build_network
from fedapnea.simulation.synthetic import synth_night

_FS, _MINUTES = 1000, 48
_READ_ONCE = """
import sys, fedapnea
bcg = fedapnea.read(sys.argv[1]).bcg
for start in range(0, bcg.length, 240_000):
    bcg.read(start, start + 240_000)
"""


def measure(folder: Path) -> Iterator[Row]:
    bcg = synth_night(minutes=_MINUTES, bed="load-cells", ecg_fs=100, bcg_fs=_FS).recording.bcg.read()
    student, model = Architecture(name="any-bed"), folder / "untrained.safetensors"
    save_detector(Detector(student, build_network(student).export_weights(), Calibration()), model)
    score = (*FEDAPNEA, "score", "--model", model, "--out", folder / "out", "--force")
    short = run(*score, write_repeated(folder / "bed.edf", bcg, _FS, "BCG", 1))
    path = write_repeated(folder / "bed.edf", bcg, _FS, "BCG", 10)
    reading, night = best_of(2, sys.executable, "-c", _READ_ONCE, path), best_of(2, *score, path)
    what = f"`score` on 8 h of simulated BCG, {len(bcg)} channels at 1 kHz"
    yield Row(what, night.seconds, "Reading its samples once, with `fedapnea.read`", reading.seconds)
    yield Row("Its peak memory", night.peak_mb, "48 minutes", short.peak_mb, "MB")
