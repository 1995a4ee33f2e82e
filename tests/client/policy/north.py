"""A real hospital whose policy a test writes, and the questions that a server would put to it."""

from functools import cached_property

from client.deployment.folder import open_site
from client.deployment.policy.ledger import read_ledger
from fedapnea.commands.site import open_hospital
from shared.detector import Architecture
from shared.messages import Lesson, Noise, Parcel, Schedule, Train
from shared.models.network import build_network

LESSON = Lesson(architecture=Architecture(name="context"))
WEIGHTS = build_network(LESSON.architecture).export_weights()
NOISE = Noise(multiplier=2.0, clip=0.1, sampling_rate=0.25, job_rounds=1)


def training(number=1, *, epochs=0.1, noise=None, lesson=LESSON):
    schedule = Schedule(round=number, rounds=10, epochs=epochs, seed=0)
    return Train(lesson=lesson, schedule=schedule, noise=noise)


class North:
    def __init__(self, path):
        self.folder = open_site(path)
        self._setup = self.folder.settings_file.read_text()

    @cached_property
    def hospital(self):
        return open_hospital(self.folder)

    @property
    def ledger(self):
        return read_ledger(self.folder.ledger_file)

    def restart(self):
        del self.hospital

    def set_policy(self, *lines):
        self.folder.settings_file.write_text("\n".join([self._setup, *lines, ""]))

    def ask(self, question, run="first"):
        return self.hospital.answer(Parcel(question, WEIGHTS, run=run))
