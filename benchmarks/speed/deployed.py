"""A round between a server and three sites, as real processes over TLS, beside a stock Flower deployment."""

import socket
import subprocess
from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed import stock
from benchmarks.speed.meter import FEDAPNEA, Row, run
from fedapnea.simulation.engine.workers import Workers
from fedapnea.simulation.synthetic import synth

_ROUNDS = 30


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def round_seconds(folder: Path) -> float:
    """Return all that a round takes, with one step of training and the server's checkpoint."""
    server, sites = folder / "server", [folder / name for name in ("north", "south", "east")]
    run(*FEDAPNEA, "server", "init", server, "--host", "127.0.0.1", "--port", free_port())
    started = [subprocess.Popen([*FEDAPNEA, "server", "start", server])]
    for seed, site in enumerate(sites):
        data = folder / "data" / site.name
        synth(data, subjects=4, minutes=10, bed="piezo-film", ecg_fs=100, seed=seed)
        invitation = server / "invitation.json"
        run(*FEDAPNEA, "site", "init", site, "--name", site.name, "--invitation", invitation, "--data", data)
        run(*FEDAPNEA, "server", "add-site", server, site / "request.json")
        started.append(subprocess.Popen([*FEDAPNEA, "site", "start", site]))

    def train(rounds: int) -> float:
        flags = ("--tasks", "ecg", "--rounds", rounds, "--epochs", 1, "--min-sites", 3, "--force")
        return run(*FEDAPNEA, "server", "train", server, "--out", folder / "run", *flags).seconds

    train(1)  # The sites prepare their nights.
    return (train(1 + _ROUNDS) - train(1)) / _ROUNDS


def measure(folder: Path) -> Iterator[Row]:
    # A worker has the guards that Flower needs, and ends all that was started in it.
    with Workers(1) as worker:
        ours = worker.submit(round_seconds, folder).result()
    with Workers(1) as worker:
        theirs = worker.submit(
            stock.round_seconds, folder / "stock", [free_port() for _ in range(4)]
        ).result()
    yield Row(
        "A deployed round of 3 sites, over TLS", ours, "Stock Flower, with no TLS and no training", theirs
    )
