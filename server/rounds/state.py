"""How far a job has come: all that it needs to go on after a stop."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field

from fedapnea.server.rounds.results import CurvePoint, Rejection, Trained
from fedapnea.server.strategies import Memory
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Architecture, Calibration, Weights
from fedapnea.shared.protocol.messages import DatasetSummary
from fedapnea.shared.protocol.rules import RuleSettings


@dataclass
class ModelState:
    weights: Weights = field(default_factory=dict, repr=False)
    memory: Memory = field(default_factory=dict, repr=False)
    curve: list[CurvePoint] = field(default_factory=list)
    """A point for each finished round. The last one's validation comes with the next exchange."""
    attendance: list[list[str]] = field(default_factory=list)
    """For each finished round, the sites whose updates went into it."""
    seconds: float = 0.0
    bytes_sent: int = 0
    calibration: Calibration | None = None
    """Set when the model is finished."""
    architecture: Architecture | None = None
    """None in the checkpoints of version 0.2, where it follows from the settings."""
    rejected: list[Rejection] = field(default_factory=list)
    longest_mean: float = 0.0
    """The length of the longest mean update that secure aggregation has given."""


@dataclass(frozen=True)
class LateSite:
    """A site that joined a running job, and the round before which it did."""

    summary: DatasetSummary
    task: Task
    round: int


@dataclass
class JobState:
    summaries: Annotated[dict[str, DatasetSummary], Field(alias="holdings")] = field(default_factory=dict)
    """The sites that the job began with. They fix the job's plan, however often it is resumed."""
    rules: RuleSettings | None = None
    models: dict[Task, ModelState] = field(default_factory=dict)
    late: dict[str, LateSite] = field(default_factory=dict)

    @property
    def everyone(self) -> dict[str, DatasetSummary]:
        late = {site: joined.summary for site, joined in self.late.items()}
        return dict(sorted((self.summaries | late).items()))

    def sites_behind(self, task: Task) -> list[str]:
        return sorted({site for sites in self.models[task].attendance for site in sites})

    def people_behind(self, task: Task) -> int:
        return sum(self.everyone[site].people_for(task) for site in self.sites_behind(task))


@dataclass(frozen=True)
class Checkpointer:
    """A job's state, and what to call whenever a step has changed it. By default it is kept nowhere."""

    state: JobState = field(default_factory=JobState)
    save: Callable[[], None] = lambda: None
    keep_model: Callable[[Task, Trained], None] = lambda *_: None
    """Is given each model as it ends, so that nothing that happens later can lose it."""
    postpone_student: bool = False
    """Ends the job after the ECG model. Its plan stays as it was, so the student can still follow."""
