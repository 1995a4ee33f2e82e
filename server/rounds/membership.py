"""Which sites train a model in this round, as sites enrol, connect and are revoked."""

from collections.abc import Sequence
from dataclasses import dataclass

from fedapnea.server.rounds.consortium import OpenConsortium
from fedapnea.server.rounds.state import Checkpointer, LateSite
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.protocol.messages import DatasetSummary


@dataclass(frozen=True)
class Membership:
    consortium: OpenConsortium
    checkpointer: Checkpointer
    architecture: Architecture
    is_paid_for: bool = True
    """False where the job's epsilon does not cover this model at a site that trained the ECG model too."""

    def __call__(self) -> Sequence[str]:
        """Admit the sites that have come, and return all that are enrolled and can train the model."""
        state, task = self.checkpointer.state, self.architecture.entry.task
        for site, summary in self.consortium.greet_newcomers(state.everyone).items():
            number = len(state.models[task].curve) + 1
            state.late[site] = LateSite(summary, task, number)
            self.consortium.notify(f"{site} has joined, before round {number} of the {task.upper()} model.")
        enrolled = self.consortium.enrolled()
        return [
            site
            for site, summary in state.everyone.items()
            if site in enrolled and self._suits(summary, task)
        ]

    def _suits(self, summary: DatasetSummary, task: Task) -> bool:
        sensor = self.architecture.sensor
        fits = sensor is None or summary.sensors == (sensor,)
        return (
            bool(summary.people_for(task)) and fits and (self.is_paid_for or not self._trained_ecg(summary))
        )

    def _trained_ecg(self, summary: DatasetSummary) -> bool:
        return "ecg" in self.checkpointer.state.models and summary.scored_people > 0
