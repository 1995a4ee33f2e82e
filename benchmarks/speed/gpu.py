"""An epoch of training on a GPU, beside the same on all the CPU's cores."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.speed.beats import write_nights
from benchmarks.speed.meter import Row
from fedapnea.client.data.nights import Night, prepare
from fedapnea.client.io import find_recordings
from fedapnea.client.site import Site
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.network import build_network
from fedapnea.shared.protocol.messages import Payload, Schedule, TaskConfig, Train
from fedapnea.shared.training.device import choose_device

_NIGHTS = 32


def epoch_seconds(model: str, nights: Sequence[Night], device: str, *, deterministic: bool = False) -> float:
    """Return the better of two, since the first also starts the device. A reply waits for all its work."""
    architecture, schedule = Architecture(name=model), Schedule(round=1, rounds=1, epochs=1, seed=0)
    question = Train(task_config=TaskConfig(architecture=architecture), schedule=schedule)
    request = Payload(question, build_network(architecture).export_weights())
    site, seconds = Site("site", nights, [], device, deterministic=deterministic), []
    for _ in range(2):
        started = time.monotonic()
        site.answer(request)
        seconds.append(time.monotonic() - started)
    return min(seconds)


def compare(folder: Path, device: str, count: int = _NIGHTS) -> Iterator[Row]:
    entries = find_recordings(write_nights(folder / "data", range(count), minutes=480))
    nights = [prepare(entry, Channels(), ["heart"], folder / "cache") for entry in entries]
    for model in ("multitask", "multitask-large"):
        cpu, gpu = (epoch_seconds(model, nights, own) for own in ("cpu", device))
        yield Row(
            f"An epoch of `{model}` on {count} nights of random beats, on {device}", gpu, "The CPU", cpu
        )
        exact = epoch_seconds(model, nights, device, deterministic=True)
        yield Row("With `--deterministic`", exact, "Without", gpu)


def measure(folder: Path) -> Iterator[Row | str]:
    if (device := choose_device().type) == "cpu":
        yield "| An epoch on a GPU | Not measured: PyTorch finds no GPU here | The CPU | | |"
    else:
        yield from compare(folder, device)
