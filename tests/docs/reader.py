"""A reader of the manual, who runs its code as it is written but at a tiny size.

Each command gets those of the `TINY` flags that it has, after its own, and the last one wins. Simulated
nights stand in for downloads. A simulation's workers and sites run in this process, since Ray is slow to
start, while the server and the site of a consortium are real processes on loopback.
"""

import shutil
import socket
import subprocess
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import partial
from pathlib import Path

from typer.testing import CliRunner

import fedapnea
from fedapnea.cli import app
from fedapnea.server.job import run_job
from fedapnea.simulation.arms import schedule, training, workspace
from fedapnea.simulation.engine import fork_server
from tests.conftest import FORKED_COMMAND
from tests.consortium import wait_for
from tests.docs.pages import find_command, flags_of

TINY = {"--minutes": 12, "--rounds": 1, "--epochs": 1, "--folds": 2, "--min-sites": 1, "--host": "127.0.0.1"}
_INSTALLING = ("python3", "source", "pip")


class Reader(ExitStack):
    """Leaving it stops what runs in the background."""

    def __init__(self, downloads, monkeypatch):
        super().__init__()
        self._downloads = downloads
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._port = probe.getsockname()[1]
        _simulate_in_this_process(monkeypatch)
        monkeypatch.setattr(fedapnea, "simulate", partial(fedapnea.simulate, rounds=1, epochs=1, folds=2))

    def follow(self, *blocks):
        for block in blocks:
            if block.save_as:
                Path(block.save_as).write_text(block.code)
            elif block.language == "python":
                exec(block.code, {})
            for program, *arguments in block.commands:
                if program == "fedapnea":
                    self._fedapnea(arguments)
                elif program == "jq" and shutil.which("jq"):
                    assert subprocess.check_output([program, *arguments])
                else:
                    assert program in (*_INSTALLING, "jq")

    def _fedapnea(self, written):
        flags = flags_of(find_command(written)[0])
        tiny = [f"{flag}={value}" for flag, value in (TINY | {"--port": self._port}).items() if flag in flags]
        match written:
            case ["fetch", name, folder]:
                shutil.copytree(self._downloads / name, folder)
            case ["export", *_]:  # Tracing takes as long as all the rest, so test_pages.py only parses it.
                pass
            case [*arguments, "&"]:
                process = self.enter_context(subprocess.Popen([*FORKED_COMMAND, *arguments]))
                self.callback(process.terminate)
                wait_for(lambda: process.poll() is not None or _listens(self._port))
            case ["server" | "site", *_]:
                subprocess.run([*FORKED_COMMAND, *written, *tiny], check=True, timeout=300)
            case _:
                done = CliRunner().invoke(app, [*written, *tiny], catch_exceptions=False)
                assert done.exit_code == 0, done.output


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _simulate_in_this_process(monkeypatch):
    class Workers(AbstractContextManager):
        def __init__(self, count, listener):
            monkeypatch.setattr(training, "notify", listener)

        def __exit__(self, *_):
            pass

        def submit(self, function, *arguments):
            future = Future()
            future.set_result(function(*arguments))
            return future

        submit_apart = submit

    def train_federated(jobs, cluster, deadline_s, starts):
        for (number, (job, sites)), start in zip(jobs.items(), starts, strict=True):
            result = run_job(training.InProcessConsortium(*sites), job, start=start)
            training.notify(training.FederatedDone(number, result))

    monkeypatch.setattr(fork_server, "starting_early", nullcontext)
    monkeypatch.setattr(workspace, "Workers", Workers)
    monkeypatch.setattr(schedule, "train_federated", train_federated)
