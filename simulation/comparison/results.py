"""The contents of results.json. docs/results-files.md describes every key."""

from typing import Literal

from pydantic import JsonValue

from fedapnea.server.rounds.results import Privacy
from fedapnea.shared.core.schema import Schema

FEDERATED = "federated"
CENTRALIZED = "centralized"
MEAN_LOCAL = "mean-local"
MEAN_FINETUNED = "mean-finetuned"
LOCAL = "local:"
FINETUNED = "finetuned:"

TASKS = ("ecg", "bcg", "bcg-window", "teacher")
SCORES = ("accuracy", "sensitivity", "specificity", "f1", "auc")


class Estimate(Schema):
    """A figure and its 95% interval. Whatever is undefined is None."""

    value: float | None
    low: float | None = None
    high: float | None = None


class Scores(Schema):
    accuracy: Estimate
    sensitivity: Estimate
    specificity: Estimate
    f1: Estimate
    auc: Estimate


class Counts(Schema):
    """Means over seeds, so not always whole."""

    true_negative: float
    false_positive: float
    false_negative: float
    true_positive: float


class ReliabilityBin(Schema):
    examples: float
    probability: float
    frequency: float


class AhiAgreement(Schema):
    """AHI estimates against the clinical AHI, on the nights that have one."""

    nights: int
    r: Estimate
    mean_absolute_error: Estimate
    severity_agreement: Estimate


class ArmResult(Scores):
    accuracy_by_seed: dict[int, float]
    confusion: Counts
    teacher_agreement: Estimate | None
    calibration_error: float
    reliability: list[ReliabilityBin]
    roc: list[float] | None
    """Sensitivity at evenly spaced false positive rates from 0 to 1."""
    ahi: AhiAgreement | None


class OneClass(Schema):
    """What calling everything the commoner class achieves."""

    call: Literal["normal", "apnea"]
    accuracy: Estimate


class Gain(Schema):
    """Accuracy on one set of test people. `gain` is federated minus local."""

    federated: Estimate
    local: Estimate | None
    finetuned: Estimate | None
    gain: Estimate | None


class SiteResult(Schema):
    test_people: float
    all_people: Gain
    own_people: Gain
    accuracy_by_arm: dict[str, float | None]
    """Every arm's accuracy on this site's test people."""


class OwnPeople(Schema):
    """The arms on a hospital's own test people, or the mean of that over the hospitals."""

    people: int
    always_normal: Estimate
    """Its accuracy."""
    arms: dict[str, Scores]
    """Here `local` and `finetuned` are the hospital's own."""
    federated_minus: dict[str, Scores]


class NightResult(Schema):
    record: str
    subject: str
    minutes: int
    clinical_ahi: float | None
    clinical_severity: str | None
    reference_ahi: float
    """The same estimate, made from the reference's minutes."""
    ahi: dict[str, float | None]
    severity: dict[str, str | None]


class TaskResult(Schema):
    simulated: bool
    people: int
    examples: int
    apnea_share: float
    one_class: OneClass
    arms: dict[str, ArmResult]
    federated_minus: dict[str, Scores]
    """Paired differences, by the arm that is subtracted."""
    sites: dict[str, SiteResult]
    nights: list[NightResult]
    ahi_of_reference: AhiAgreement | None
    hospitals: dict[str, OwnPeople] = {}  # noqa: RUF012 (Pydantic copies it.)
    mean_hospital: OwnPeople | None = None
    """These two only where the sites are real hospitals, and a federation was trained."""


class EventScores(Schema):
    nights: int
    reference_events: float
    precision: Estimate
    recall: Estimate
    f1: Estimate


class Round(Schema):
    round: int
    training_loss: float | None
    validation_loss: float | None
    validation_accuracy: float | None
    validation_auc: float | None = None


class TrainingSummary(Schema):
    """The training of an arm. All but `models` are means over its models."""

    models: int
    seconds: float
    bytes_sent: float
    threshold: float | None
    curve: list[Round]


class Dataset(Schema):
    people: int
    nights: int
    simulated: bool


class BedResult(Schema):
    """A night's bed sensor against its heart recording."""

    record: str
    simulated: bool
    aligned: bool
    offset_s: float | None
    drift_ppm: float | None
    agreement: float | None
    usable_share: float | None
    reason: str | None


class BootstrapSettings(Schema):
    level: float
    resamples: int
    seed: int


class Results(Schema):
    """Every figure of a simulation. Each is a mean over seeds, with the folds of a seed taken together."""

    format: Literal[1] = 1
    answer: str
    simulated: bool
    leaks: bool = False
    """Whether the split can put a test person on both sides, or the starting weights saw some."""
    seen_people: int = 0
    notes: list[str]
    datasets: dict[str, Dataset]
    seeds: list[int]
    folds: int
    intervals: BootstrapSettings
    tasks: dict[str, TaskResult]
    teacher_events: dict[str, EventScores]
    training: dict[str, dict[str, TrainingSummary]]
    """By task, then by arm."""
    privacy: Privacy = Privacy()
    seconds: float
    settings: dict[str, JsonValue]
    versions: dict[str, str]
    checksums: dict[str, str]
    beds: tuple[BedResult, ...] = ()
