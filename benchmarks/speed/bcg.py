"""`fedapnea score` on a whole night of a large bed sensor."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed.meter import FEDAPNEA, Row, run
from benchmarks.speed.signals import write_repeated
from fedapnea.shared.models.detector import Architecture, Calibration, Detector, save_detector
from fedapnea.shared.models.network import build_network
from fedapnea.simulation.synthetic import synth_night

_FS, _MINUTES = 1000, 48


def measure(folder: Path) -> Iterator[Row]:
    bcg = synth_night(minutes=_MINUTES, bed="load-cells", ecg_fs=100, bcg_fs=_FS).recording.bcg.read()
    student, model = Architecture(name="any-bed"), folder / "untrained.safetensors"
    save_detector(Detector(student, build_network(student).export_weights(), Calibration()), model)
    score = (*FEDAPNEA, "score", "--model", model, "--out", folder / "out", "--force")
    short, night = (run(*score, write_repeated(folder / "bed.edf", bcg, _FS, "BCG", n)) for n in (1, 10))
    what = f"`score` on 8 h of simulated BCG, {len(bcg)} channels at 1 kHz"
    yield Row(what, night.seconds, "48 minutes", short.seconds)
    yield Row("Its peak memory", night.peak_mb, "48 minutes", short.peak_mb, "MB")
