"""A site with ten times the nights. It trains the paper's student, whose feature set is the largest."""

import shutil
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import psutil

from benchmarks.speed.meter import Row
from fedapnea.client.data.nights import Night, prepare
from fedapnea.client.io.folders.listing import find_recordings
from fedapnea.client.site import Site
from fedapnea.server.job import run_job
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.simulation.arms.training import InProcessConsortium
from fedapnea.simulation.engine.workers import Workers
from fedapnea.simulation.synthetic import synth

_USUAL = 4
_PATIENT = 80  # A byte of an EDF header's patient field, so that the cache cannot take copies for one night.


def own_memory_mb(nights: Sequence[Night]) -> float:
    """Return the peak while training, without mapped files, which the system takes back when it needs to."""
    process, peak, done = psutil.Process(), [0], threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            memory = process.memory_info()
            peak[0] = max(peak[0], memory.rss - getattr(memory, "shared", 0))

    threading.Thread(target=watch).start()
    job = JobSettings(tasks=("bcg",), teacher="rules", bcg_model="paper", rounds=1, epochs=1)
    run_job(InProcessConsortium(Site("site", nights, [], "cpu")), job)
    done.set()
    return peak[0] / 1e6


def measure(folder: Path) -> Iterator[Row]:
    synth(folder / "made", subjects=1, minutes=60, ecg_fs=100)
    (folder / "data").mkdir()
    for number in range(10 * _USUAL):
        copy = shutil.copy(next((folder / "made").glob("*.edf")), folder / "data" / f"night{number}.edf")
        with Path(copy).open("r+b") as file:
            file.seek(_PATIENT)
            file.write(b"%02d" % number)
    seconds = []
    for _ in range(2):
        started = time.monotonic()
        entries = find_recordings(folder / "data")
        nights = [prepare(entry, Channels(), ["raw-bcg"], folder / "cache") for entry in entries]
        seconds.append(time.monotonic() - started)
    memory = []
    for some in (nights, nights[:_USUAL]):
        with Workers(1) as worker:
            memory.append(worker.submit(own_memory_mb, some).result())
    yield Row(
        f"A site's memory, training on {len(nights)} simulated hours", memory[0], "4 hours", memory[1], "MB"
    )
    yield Row("Opening them a second time", seconds[1], "Preparing them", seconds[0])
