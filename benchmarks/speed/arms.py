"""What federating costs: each arm alone, with the same epochs."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed.beats import write_nights
from benchmarks.speed.meter import FEDAPNEA, Cost, Row, run


def arm_seconds(command: Cost) -> float:
    """Return the time from the end of the first round to the end of the last fold's test."""
    times = [at for at, line in command.progress if line.startswith(("Training", "Folds finished"))]
    return times[-1] - times[1]  # The first says that no fold is finished.


def measure(folder: Path, data: Path | None) -> Iterator[Row]:
    nights = data / "apnea-ecg" if data else write_nights(folder / "data", range(70), minutes=480)
    name = "Apnea-ECG" if data else "70 nights of random beats"
    federated, centralized = (
        run(*FEDAPNEA, "simulate", nights, "--tasks", "ecg", "--arms", arm, "--out", folder / arm)
        for arm in ("federated", "centralized")
    )
    arm = f"The federated arm on {name}, from its first round to its last test"
    yield Row(arm, arm_seconds(federated), "The centralized arm", arm_seconds(centralized))
    whole = "The whole of `simulate --arms federated`"
    yield Row(whole, federated.seconds, "`--arms centralized`", centralized.seconds)
