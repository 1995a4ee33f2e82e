"""The processes of a server and three sites, and the recordings that they work on."""

import signal
import subprocess

import edfio

from fedapnea.server.deployment.operator import online_sites
from fedapnea.simulation.synthetic import synth
from tests.conftest import FORKED_COMMAND
from tests.consortium import new_server, new_site, wait_for
from tests.processes import Family

SITES = ("east", "north", "south")


class Federation:
    def __init__(self, root):
        self.root, self.family, self.processes = root, Family(), {}
        self.server = new_server(root / "server")
        self.sites = {name: new_site(root / name, self.server, data=root / "data" / name) for name in SITES}
        (root / "home").mkdir()

    def launch(self, name, *arguments):
        with (self.root / f"{name}.log").open("ab") as log:
            environment = self.family.environment | {"HOME": str(self.root / "home")}
            command = [*FORKED_COMMAND, *map(str, arguments)]
            self.processes[name] = subprocess.Popen(
                command, stdout=log, stderr=log, env=environment, cwd=self.root
            )

    def start(self):
        """Start whatever is not running, and wait until every site is online."""
        if "trainer" in self.processes:  # Left by a test that failed.
            self.end("trainer", signal.SIGKILL)
        for name in ("server", *SITES):
            if name not in self.processes:
                self.launch(name, "server" if name == "server" else "site", "start", name)
        wait_for(lambda: sorted(online_sites(self.server) or ()) == list(SITES))

    def end(self, name, how=None):
        """Signal a process, or only wait for it, and return its exit code."""
        if how:
            self.processes[name].send_signal(how)
        code = self.processes[name].wait(240)
        del self.processes[name]
        return code

    def close(self):
        for name in list(self.processes):
            self.end(name, signal.SIGKILL)

    def log(self, name):
        return (self.root / f"{name}.log").read_text()


def write_recordings(folder, bed, seed, *, references=True, bcg=True):
    made = folder.with_name(f"{folder.name}-simulated")
    synth(made, subjects=4, minutes=10, bed=bed, ecg_fs=100, seed=seed)
    folder.mkdir()
    for number, file in enumerate(sorted(made.glob("*.edf"))):
        edf = edfio.read_edf(file)
        if not references:
            edf.set_annotations([])
        if not bcg:
            edf.drop_signals([label for label in edf.labels if label.startswith("BCG")])
        edf.write(folder / f"patient{seed}{number}.edf")
