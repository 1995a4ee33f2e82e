"""What a job hands back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from fedapnea.shared.core.numbers import plural
from fedapnea.shared.core.schema import Schema
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Detector
from fedapnea.shared.protocol.messages import Teacher
from fedapnea.shared.protocol.rules import RuleSettings
from fedapnea.shared.protocol.settings import DELTA


class Privacy(Schema):
    """The protections that a job had."""

    secure_aggregation: bool = False
    epsilon: float | None = None
    """What this job spent, at the site that spent most. None without differential privacy."""
    delta: float = DELTA


@dataclass(frozen=True)
class CurvePoint:
    """The model after one round, on the sites' validation people."""

    round: int
    training_loss: float | None
    """None with differential privacy, and where no site had an example in the round."""
    validation_loss: float | None
    validation_accuracy: float | None
    """For the student, this is agreement with its teacher. None where there is no validation person."""
    validation_auc: float | None = None
    """From the sites' histograms of logits. None also where the minutes are all of one class."""


RoundListener = Callable[[Task, CurvePoint], None]
"""Told each round's point once, when it is complete. Its validation comes with the next exchange."""


def no_listener(task: Task, point: CurvePoint) -> None:
    """For a caller who does not watch."""


@dataclass(frozen=True)
class Rejection:
    """An update that was not used as it came or, with no site to name, a round that was undone."""

    round: int
    site: str | None
    reason: str

    def sentence(self) -> str:
        if self.site is None:
            return f"Round {self.round} was undone, since {self.reason}."
        return f"In round {self.round}, {self.site}'s {self.reason}."


def describe_rejections(task: Task, rejected: Sequence[Rejection]) -> list[str]:
    """Return a note for each site, with its first rejection in full."""
    notes = []
    for site in dict.fromkeys(rejection.site for rejection in rejected):
        first, *later = (rejection for rejection in rejected if rejection.site == site)
        again = f" The same happened in {plural(len(later), 'later round')}." if later else ""
        notes.append(f"{task.upper()} model: {first.sentence()}{again}")
    return notes


@dataclass(frozen=True)
class Trained:
    detector: Detector
    curve: tuple[CurvePoint, ...]
    seconds: float
    bytes_sent: int
    rejected: tuple[Rejection, ...] = ()


@dataclass(frozen=True)
class JobResult:
    rules: RuleSettings
    """Calibrated where a site had scored nights; otherwise the defaults."""
    teacher: Teacher
    models: Mapping[Task, Trained]
    """Without a task that no site had the data for."""
    privacy: Privacy = field(default_factory=Privacy)
