"""The contents of results.json. docs/reference/json.md is written from these docstrings."""

from collections.abc import Callable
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

    @staticmethod
    def of(estimate: Callable[[str], Estimate]) -> "Scores":
        return Scores(**{score: estimate(score) for score in SCORES})


NO_SCORES = Scores.of(lambda _: Estimate(value=None))


class Counts(Schema):
    """Means over seeds, so not always whole."""

    true_negative: float
    false_positive: float
    false_negative: float
    true_positive: float


class ReliabilityBin(Schema):
    examples: float
    probability: float
    """The mean that the model gave."""
    frequency: float
    """The share that is apnea."""


class AhiAgreement(Schema):
    """AHI estimates against the clinical AHI, on the nights that have one."""

    nights: int
    r: Estimate
    """Pearson's correlation."""
    mean_absolute_error: Estimate
    severity_agreement: Estimate
    """The share of the nights that get the clinical severity."""


class ArmResult(Scores):
    accuracy_by_seed: dict[int, float]
    """It shows the luck of training, which the intervals leave out."""
    confusion: Counts
    teacher_agreement: Estimate | None
    """The share of a student's predictions that equal its teacher's."""
    calibration_error: float
    """The expected calibration error, over ten equal bins of probability."""
    reliability: list[ReliabilityBin]
    """Each of those bins that is not empty."""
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
    """How many test people are the site's own, as a mean over seeds."""
    all_people: Gain
    """Tested on everybody."""
    own_people: Gain
    """Tested on the site's own people."""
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
    """Those that the reference scored."""
    clinical_ahi: float | None
    clinical_severity: str | None
    reference_ahi: float
    """The same estimate, made from the reference's minutes."""
    ahi: dict[str, float | None]
    """By arm: the minutes called apnea in each scored hour. It cannot pass 60, and time awake lowers it."""
    severity: dict[str, str | None]
    """By arm."""


class TaskResult(Schema):
    simulated: bool
    people: int
    """The test people."""
    examples: int
    """Their minutes or windows."""
    apnea_share: float
    """The share of those that are apnea."""
    one_class: OneClass
    arms: dict[str, ArmResult]
    """By arm."""
    federated_minus: dict[str, Scores]
    """Paired differences, by the arm that is subtracted."""
    sites: dict[str, SiteResult]
    """By site. Empty for the teachers."""
    nights: list[NightResult]
    """Empty for `bcg-window`."""
    ahi_of_reference: AhiAgreement | None
    """What a model would reach that classified every minute correctly."""
    hospitals: dict[str, OwnPeople] = {}  # noqa: RUF012 (Pydantic copies it.)
    """By site. People are resampled within a hospital."""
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
    """A student is validated against its teacher."""
    validation_auc: float | None = None


class TrainingSummary(Schema):
    """The training of an arm. All but `models` are means over its models."""

    models: int
    """How many were trained, over folds, seeds and sites."""
    seconds: float
    bytes_sent: float
    """Weights and counts, both ways."""
    threshold: float | None
    """The probability from which the model calls apnea."""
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
    """What federation gains and loses, in sentences."""
    simulated: bool
    """Whether any night is simulated. Every figure then counts as simulated."""
    leaks: bool = False
    """Whether the split can put a test person on both sides, or the starting weights saw some."""
    seen_people: int = 0
    """How many test people the starting weights had seen. Only --allow-seen permits any."""
    notes: list[str]
    """What a reader must know, such as a skipped task or too few people."""
    datasets: dict[str, Dataset]
    """By name."""
    seeds: list[int]
    folds: int
    intervals: BootstrapSettings
    tasks: dict[str, TaskResult]
    """By task."""
    teacher_events: dict[str, EventScores]
    """By teacher, on the test nights with timed events."""
    training: dict[str, dict[str, TrainingSummary]]
    """By task, then by arm."""
    privacy: Privacy = Privacy()
    """Of the federated arm, for one fold's models."""
    seconds: float
    """How long the run took."""
    settings: dict[str, JsonValue]
    """As run, under the flags' names."""
    versions: dict[str, str]
    """Of Python and the packages that affect a result."""
    checksums: dict[str, str]
    """The SHA-256 of each input file."""
    beds: tuple[BedResult, ...] = ()
    """One for each night with both signals."""
