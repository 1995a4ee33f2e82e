"""A server, its sites and a trainer. Each is a fork of this process, and so starts without importing."""

import gc
import multiprocessing
import os
import signal
import socket
import sys
from importlib import import_module
from pathlib import Path

import edfio

from fedapnea.cli import main
from fedapnea.client.node.site_folder import create_site
from fedapnea.server.deployment.roster import add_site, read_roster
from fedapnea.server.deployment.server_folder import create_server
from fedapnea.shared.privacy.accounting import Rounds, epsilon_of
from fedapnea.simulation.synthetic import synth

SITES = ("a", "b", "c", "d", "e")
_SHARING_NOISE = SITES[::2]
_PRELOADED = (
    "fedapnea.client.node.deployed_site",
    "fedapnea.client.node.transport.service",
    "fedapnea.server.runs.trainer",
    "fedapnea.server.transport.service",
    "fedapnea.simulation.arms.training",
    "httpcore",
    "matplotlib.backends.backend_svg",
    "matplotlib.figure",
    "pydantic.v1",
    "sleepecg",
)


class Consortium:
    def __init__(self, root: Path, enrolled: int) -> None:
        self.root, self.processes = root, {}
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.server = create_server(root / "server", "127.0.0.1", probe.getsockname()[1])
        synth(root / "cohort", subjects=len(SITES), minutes=8, bed="piezo-film", ecg_fs=100, seed=1)
        self.sites = {}
        for name, file in zip(SITES, sorted(root.glob("cohort/*.edf")), strict=True):
            (data := root / "data" / name).mkdir(parents=True)
            edf = edfio.read_edf(file)
            edf.drop_signals([label for label in edf.labels if label.startswith("BCG")])
            edf.write(data / file.name)
            invitation = self.server.invitation_file
            self.sites[name], _ = create_site(root / name, invitation, name=name, data=data, device="cpu")
        for name in _SHARING_NOISE:
            with self.sites[name].settings_file.open("a") as file:
                file.write("honest_sites = 2\n")
        for name in SITES[:enrolled]:
            self.enrol(name)
        for module in _PRELOADED:
            import_module(module)
        epsilon_of([Rounds(1.0, 1.0, 1)], 1e-5)  # The accountant is imported on its first use.
        gc.freeze()  # A fork's collector would otherwise copy all these modules' memory.

    def enrol(self, name: str) -> None:
        add_site(self.server.roster_file, self.sites[name].request_file)

    def enrolled(self) -> list[str]:
        return list(read_roster(self.server.roster_file).sites)

    def is_running(self, name: str) -> bool:
        return name in self.processes and self.processes[name].is_alive()

    def start_services(self) -> None:
        """Start the server and the enrolled sites where they do not run, as a service manager would."""
        for name in ("server", *self.enrolled()):
            if not self.is_running(name):
                self.launch(name, "server" if name == "server" else "site", "start", self.root / name)

    def launch(self, name: str, *arguments: object) -> None:
        sys.stdout.flush()
        process = multiprocessing.get_context("fork").Process(
            target=_run_command, args=(self.root / f"{name}.log", list(map(str, arguments)))
        )
        process.start()
        self.processes[name] = process

    def signal(self, name: str, how: signal.Signals) -> None:
        if self.is_running(name):
            os.kill(self.processes[name].pid, how)
            if how == signal.SIGKILL:
                self.processes[name].join()

    def close(self) -> None:
        for name in self.processes:
            self.signal(name, signal.SIGKILL)


def _run_command(log: Path, arguments: list[str]) -> None:
    with log.open("ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    sys.argv = ["fedapnea", *arguments]
    main()
