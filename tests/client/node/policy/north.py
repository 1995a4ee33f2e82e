"""A real hospital whose policy a test writes, and the questions that a server would put to it."""

from functools import cached_property

from fedapnea.client.node.policy.ledger import read_ledger
from fedapnea.client.node.site_folder import open_site
from fedapnea.commands.site import open_deployed_site
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.network import build_network
from fedapnea.shared.protocol.messages import Noise, Payload, Schedule, TaskConfig, Train

TASK_CONFIG = TaskConfig(architecture=Architecture(name="context"))
WEIGHTS = build_network(TASK_CONFIG.architecture).export_weights()
NOISE = Noise(multiplier=2.0, clip=0.1, sampling_rate=0.25, job_rounds=1)


def training(number=1, *, epochs=0.1, noise=None, task_config=TASK_CONFIG):
    schedule = Schedule(round=number, rounds=10, epochs=epochs, seed=0)
    return Train(task_config=task_config, schedule=schedule, noise=noise)


class North:
    def __init__(self, path):
        self.folder = open_site(path)
        self._setup = self.folder.settings_file.read_text()

    @cached_property
    def hospital(self):
        return open_deployed_site(self.folder)

    @property
    def ledger(self):
        return read_ledger(self.folder.ledger_file)

    def restart(self):
        del self.hospital

    def set_policy(self, *lines):
        self.folder.settings_file.write_text("\n".join([self._setup, *lines, ""]))

    def ask(self, question, run="first"):
        return self.hospital.answer(Payload(question, WEIGHTS, run=run))
