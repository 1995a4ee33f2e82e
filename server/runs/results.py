"""results.json of a run between hospitals. Every figure comes from counts that the sites sent."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
from pydantic import Field, JsonValue

from fedapnea.server.rounds.results import CurvePoint, Privacy, Rejection
from fedapnea.server.runs.checkpoint import Incident
from fedapnea.shared.core.schema import Schema
from fedapnea.shared.evaluation.metrics import Confusion, roc_auc
from fedapnea.shared.models import Task
from fedapnea.shared.models.lineage import Lineage
from fedapnea.shared.protocol.messages import (
    BedSummary,
    Comparison,
    DatasetSummary,
    HeldOutCounts,
    MinuteCounts,
)
from fedapnea.shared.protocol.rules import RuleSettings
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.shared.storage.documents import Document
from fedapnea.shared.training.calibration import add_counts, minutes_in

Against = Literal["reference", "teacher"]


class HeldOutScores(Schema):
    """None stands for a figure that is undefined, such as sensitivity where there is no apnea."""

    confusion: tuple[int, ...]
    """True negatives, false positives, false negatives, true positives."""
    accuracy: float | None
    sensitivity: float | None
    specificity: float | None
    auc: float | None


class HeldOutTest(Schema):
    """The federated model and a site's own, on the same held-out minutes."""

    people: int
    minutes: int
    apnea_share: float
    always_normal: float | None = None
    """The accuracy of calling every minute normal."""
    federated: HeldOutScores
    local: HeldOutScores | None


class HeldOutTests(Schema):
    sites: dict[str, HeldOutTest]
    together: HeldOutTest
    """The sum over the sites that have a model of their own; over all, if none has."""


class RunTaskResults(Schema):
    model: str
    curve: tuple[CurvePoint, ...]
    attendance: list[list[str]]
    """For each round, the sites whose updates went into it."""
    seconds: float
    bytes_sent: int
    held_out: dict[Against, HeldOutTests]
    """Against the `reference`, and for a student also against its `teacher`."""
    rejected: list[Rejection] = Field(default_factory=list)
    lineage: Lineage | None = None
    ahi: dict[str, JsonValue] | None = None
    """The model's AHI mapping, where enough held-out people have a clinical AHI."""


class RunResults(Document):
    run: str
    """Its name, as in the sites' audit logs."""
    simulated: bool
    answers: list[str]
    """The findings, in sentences."""
    notes: list[str]
    tasks: dict[Task, RunTaskResults]
    sites: dict[str, DatasetSummary]
    """By name."""
    teacher: Literal["rules", "learned"]
    rules: RuleSettings
    """The rule teacher's settings."""
    settings: JobSettings
    privacy: Privacy = Privacy()
    incidents: list[Incident]
    """What happened to the sites, such as one leaving."""
    versions: dict[str, str]
    beds: dict[str, BedSummary] = Field(default_factory=dict)
    """By site, where enough people have both signals and the run has no privacy budget."""


def held_out_tests(task: Task, comparisons: Mapping[str, Comparison]) -> dict[Against, HeldOutTests]:
    found: dict[Against, dict[str, HeldOutCounts]] = {"reference": {}, "teacher": {}}
    for site, comparison in sorted(comparisons.items()):
        for outcome in comparison.outcomes:
            if outcome.task == task and minutes_in(outcome.federated):
                found[outcome.against][site] = outcome
    return {against: _tests(outcomes) for against, outcomes in found.items() if outcomes}


def _tests(outcomes: Mapping[str, HeldOutCounts]) -> HeldOutTests:
    paired = [outcome for outcome in outcomes.values() if outcome.local]
    return HeldOutTests(
        sites={site: _test([outcome]) for site, outcome in outcomes.items()},
        together=_test(paired or list(outcomes.values())),
    )


def _test(outcomes: Sequence[HeldOutCounts]) -> HeldOutTest:
    federated = add_counts(outcome.federated for outcome in outcomes)
    local = [outcome.local for outcome in outcomes if outcome.local]
    return HeldOutTest(
        people=federated.people,
        minutes=minutes_in(federated),
        apnea_share=sum(federated.apnea) / minutes_in(federated),
        always_normal=sum(federated.normal) / minutes_in(federated),
        federated=_figures(federated),
        local=_figures(add_counts(local)) if local else None,
    )


def _figures(counts: MinuteCounts) -> HeldOutScores:
    histograms = np.array([counts.normal, counts.apnea], dtype=np.float64)
    # The upper half of the bins holds the logits from 0 up, which are the predictions of apnea.
    confusion = Confusion(histograms.reshape(4, -1).sum(axis=1))
    values = {
        "accuracy": float(confusion.accuracy),
        "sensitivity": float(confusion.sensitivity),
        "specificity": float(confusion.specificity),
        "auc": roc_auc(*histograms),
    }
    defined = {name: None if math.isnan(value) else value for name, value in values.items()}
    return HeldOutScores(confusion=confusion.counts.astype(int).tolist(), **defined)
