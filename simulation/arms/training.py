"""Training each arm. These functions run in workers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from fedapnea.client.site import Site
from fedapnea.server.job import run_job
from fedapnea.server.rounds.consortium import R
from fedapnea.server.rounds.results import CurvePoint, JobResult
from fedapnea.server.rounds.training import TrainingPlan, train_model
from fedapnea.server.rounds.validation import validate_reply
from fedapnea.server.strategies import find_strategy
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Detector
from fedapnea.shared.protocol.messages import DatasetSummary, Payload, Request
from fedapnea.shared.protocol.settings import UNPROTECTED, JobSettings
from fedapnea.simulation.engine.cluster import Cluster
from fedapnea.simulation.engine.worker import fail, notify

_FINE_TUNE_SHARE = 0.1  # Of the epochs that the federation ran.
_FINE_TUNING: dict[str, Any] = {"strategy": "fedavg", "rounds": 3, "learning_rate": 5e-4}


@dataclass(frozen=True)
class RoundDone:
    arm: str


@dataclass(frozen=True)
class RoundValidated:
    trial: int
    arm: str
    task: Task
    point: CurvePoint


@dataclass(frozen=True)
class FederatedDone:
    trial: int
    result: JobResult


class InProcessConsortium:
    """A consortium without Flower, for the arms that have one site: a hospital alone, or all data pooled."""

    bytes_sent = 0

    def __init__(self, *sites: Site) -> None:
        self._sites = {site.name: site for site in sites}

    def describe_sites(self) -> Mapping[str, DatasetSummary]:
        return {name: self._sites[name].describe() for name in sorted(self._sites)}

    def ask(
        self, request: Payload[Request], sites: Sequence[str], expect: type[R]
    ) -> Mapping[str, Payload[R]]:
        asked = [self._sites[name] for name in sites]
        return {
            site.name: validate_reply(site.describe(), request, site.answer(request), expect)
            for site in asked
        }


def train_federated(
    jobs: Mapping[int, tuple[JobSettings, Sequence[Site]]],
    cluster: Cluster,
    deadline_s: float,
    starts: Sequence[Mapping[Task, Detector]] = (),
) -> None:
    """`jobs` are by the number of their trial, and `starts` in their order."""
    from fedapnea.simulation.engine.flower import federate

    federate(
        list(jobs.values()),
        cluster=cluster,
        deadline_s=deadline_s,
        deliver=lambda place, result: notify(FederatedDone(list(jobs)[place], result)),
        progress=lambda *_: notify(RoundDone("federated")),
        fail=fail,
        starts=starts,
        on_round=lambda place, *rest: notify(RoundValidated(list(jobs)[place], "federated", *rest)),
    )


def train_alone(
    site: Site, job: JobSettings, arm: str, start: Mapping[Task, Detector] | None = None, trial: int = 0
) -> JobResult:
    return run_job(
        InProcessConsortium(site),
        alone(job),
        lambda *_: notify(RoundDone(arm)),
        start=start,
        on_round=lambda task, point: notify(RoundValidated(trial, arm, task, point)),
    )


def fine_tune(site: Site, job: JobSettings, federated: JobResult) -> JobResult:
    """Train the federation's models a little further on one site's own people."""
    summary = site.describe()
    epochs = _FINE_TUNE_SHARE * job.rounds * job.epochs_for(summary.training_minutes) / _FINE_TUNING["rounds"]
    models = {}
    for task, trained in federated.models.items():
        if summary.people_for(task):
            teacher = federated.teacher if task == "bcg" else None
            plan = TrainingPlan(
                trained.detector.architecture, [site.name], epochs, teacher, trained.detector.weights
            )
            models[task] = train_model(
                InProcessConsortium(site), plan, alone(job).model_copy(update=_FINE_TUNING)
            )
    return replace(federated, models=models)


def alone(job: JobSettings) -> JobSettings:
    """Return the job for one site. No weights leave it, so there is nothing to protect.

    Nor is there anything to drift from: either its own optimiser runs, or the server's does.
    """
    strategy = "fedadam" if find_strategy(job.strategy).plain_steps else "fedavg"
    return job.model_copy(update={"strategy": strategy, **UNPROTECTED})
