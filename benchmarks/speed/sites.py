"""A hundred sites on Flower's engine. Each has the same simulated night."""

import os
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.speed.meter import Row
from fedapnea.client.data.nights import Night, prepare
from fedapnea.client.io.folders.listing import find_recordings
from fedapnea.client.site import Site
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.simulation.arms.training import FederatedDone, RoundDone, train_federated
from fedapnea.simulation.engine.cluster import Cluster
from fedapnea.simulation.engine.isolation import socket_folder
from fedapnea.simulation.engine.workers import Workers
from fedapnea.simulation.synthetic import synth

_ROUNDS, _WARM = 40, 10


def federate(night: Night, count: int, folder: Path) -> tuple[float, list[float], float]:
    """Return the seconds of a round, the server's megabytes after each, and a round's kilobytes a site."""
    times_s, memory_mb, sent = [], [], []

    def note(notice: object) -> None:
        if isinstance(notice, RoundDone):
            times_s.append(time.monotonic())
            memory_mb.append(server.memory_info().rss / 1e6)
        elif isinstance(notice, FederatedDone):
            sent.append(notice.result.models["ecg"].bytes_sent)

    sites = [Site(f"site-{number:03}", [night], [], "cpu") for number in range(count)]
    job = JobSettings(tasks=("ecg",), strategy="fedadam", rounds=_ROUNDS, epochs=1)
    with socket_folder() as sockets, Workers(1, note) as engine:
        server = psutil.Process(engine.submit(os.getpid).result())
        engine.submit(train_federated, {0: (job, sites)}, Cluster(sockets), 600).result()
    return (times_s[-1] - times_s[_WARM - 1]) / (_ROUNDS - _WARM), memory_mb, sent[0] / _ROUNDS / count / 1e3


def measure(folder: Path) -> Iterator[Row]:
    synth(folder / "data", subjects=1, minutes=60, bed="piezo-film", ecg_fs=100)
    night = prepare(find_recordings(folder / "data")[0], Channels(), ["heart"], folder / "cache")
    (many_s, memory_mb, many_kb), (few_s, _, few_kb) = (federate(night, n, folder) for n in (100, 10))
    yield Row("A round of 100 simulated sites", many_s, "10 sites", few_s)
    yield Row("Its traffic for each site, both ways", many_kb, "10 sites", few_kb, "kB")
    after = f"Its server's memory after {_ROUNDS} rounds"
    yield Row(after, memory_mb[-1], f"After {_WARM}", memory_mb[_WARM - 1], "MB")
