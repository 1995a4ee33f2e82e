"""Flower as it comes: a SuperLink and SuperNodes on loopback, and an app that only returns its weights."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

_PROJECT = """
[project]
name = "echo"
version = "1.0.0"
description = "Returns what it is sent."
dependencies = []

[tool.flwr.app]
publisher = "benchmark"

[tool.flwr.app.components]
serverapp = "echo:server"
clientapp = "echo:client"
"""
_APP = """
import time
from pathlib import Path

import torch
from flwr.app import ArrayRecord, Message, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import ServerApp

client = ClientApp()
server = ServerApp()


@client.train()
def train(message, context):
    return Message(message.content, reply_to=message)


@server.main()
def main(grid, context):
    while len(nodes := list(grid.get_node_ids())) < {sites}:
        time.sleep(0.1)
    weights = RecordDict({{"weights": ArrayRecord({{"all": torch.zeros(22_000)}})}})
    times = []
    for _ in range(5):
        replies = grid.send_and_receive([Message(weights, node, "train") for node in nodes])
        if any(reply.has_error() for reply in replies):
            raise RuntimeError("A node failed.")
        times.append(time.monotonic())
    Path({result!r}).write_text(str((times[-1] - times[0]) / (len(times) - 1)))
"""


def round_seconds(folder: Path, ports: Sequence[int]) -> float:
    """The first port is the SuperLink's, and each other one a SuperNode's."""
    tools, result, link = Path(sys.executable).parent, folder / "seconds", f"127.0.0.1:{ports[0]}"
    os.environ["PATH"] = f"{tools}{os.pathsep}{os.environ['PATH']}"
    folder.mkdir()
    (folder / "pyproject.toml").write_text(_PROJECT)
    (folder / "echo.py").write_text(_APP.format(sites=len(ports) - 1, result=str(result)))
    home = Path(os.environ["FLWR_HOME"])
    home.mkdir(exist_ok=True)
    connection = f'[superlink]\ndefault = "own"\n[superlink.own]\naddress = "{link}"\ninsecure = true\n'
    (home / "config.toml").write_text(connection)

    def start(tool: str, port: int, *flags: str) -> subprocess.Popen[bytes]:
        return subprocess.Popen([tool, "--insecure", "--host", "127.0.0.1", "--port", str(port), *flags])

    started = [start("flower-superlink", ports[0], "--disable-runtime-dependency-installation")]
    started += [start("flower-supernode", port, "--superlink", link) for port in ports[1:]]
    try:
        while subprocess.run(["flwr", "list", "own"]).returncode and started[0].poll() is None:
            time.sleep(1)
        subprocess.run(["flwr", "run", folder, "own", "--stream"], check=True, timeout=600)
    finally:
        for process in started:
            process.terminate()
            process.wait()
    return float(result.read_text())
