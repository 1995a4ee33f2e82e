"""What federating costs: each arm alone, with the same epochs, from command to report."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed.meter import FEDAPNEA, Row, run
from fedapnea.simulation.synthetic import synth


def measure(folder: Path, data: Path | None) -> Iterator[Row]:
    nights, name = (data / "apnea-ecg", "Apnea-ECG") if data else (folder / "data", "16 simulated nights")
    if data is None:
        synth(nights, subjects=16, minutes=240, bed="piezo-film", ecg_fs=100)
    federated, centralized = (
        run(*FEDAPNEA, "simulate", nights, "--tasks", "ecg", "--arms", arm, "--out", folder / arm)
        for arm in ("federated", "centralized")
    )
    yield Row(f"The federated arm on {name}", federated.seconds, "The centralized arm", centralized.seconds)
