"""The contents of an evaluation's results.json. docs/reference/json.md is written from these docstrings."""

from typing import Literal

from fedapnea.shared.core.schema import Schema
from fedapnea.shared.models.lineage import Lineage
from fedapnea.simulation.comparison.results import (
    AhiAgreement,
    BootstrapSettings,
    Counts,
    Estimate,
    EventScores,
    ReliabilityBin,
    Scores,
)


class MinuteFigures(Scores):
    """Over every labelled minute, the unusable ones too."""

    minutes: int
    apnea_share: float
    usable_share: float
    precision: Estimate
    always_normal: Estimate
    """The accuracy of calling every minute normal."""
    confusion: Counts
    roc: list[float] | None
    """Sensitivity at evenly spaced false positive rates from 0 to 1."""


class CalibrationFigures(Schema):
    brier: Estimate
    """The mean squared error of the probabilities."""
    error: float
    """The expected calibration error."""
    reliability: list[ReliabilityBin]


class AhiFigures(AhiAgreement):
    """`score`'s AHI against the clinical one, on the nights that have both."""

    bias: Estimate
    """The mean of the model's AHI less the clinical one."""
    limits_of_agreement: tuple[float, float] | None
    """Bland and Altman's: the bias, less and plus 1.96 standard deviations of the differences."""
    coverage: Estimate | None
    """The share of the clinical AHIs inside the model's interval, if it gives one."""
    severity: dict[str, dict[str, int]]
    """Nights by clinical severity, then by the model's."""


class Figures(Schema):
    """Of some of the test nights. A part is None where they have no reference for it."""

    people: int
    nights: int
    seen_people: int
    minutes: MinuteFigures | None
    calibration: CalibrationFigures | None
    events: EventScores | None
    """Of the events that `score` lists."""
    ahi: AhiFigures | None
    ahi_withheld: int
    """The nights with a clinical AHI for which `score` gives none."""


class ModelDescription(Schema):
    name: str
    task: str
    architecture: str
    fingerprint: str
    interval_level: float | None
    lineage: Lineage


class EvaluationResults(Figures):
    """The figures at the top are of all nights together."""

    format: Literal[1] = 1
    answer: str
    simulated: bool
    leaks: bool
    """Whether the model has seen any of these people."""
    notes: list[str]
    model: ModelDescription
    datasets: dict[str, Figures]
    """By name."""
    sites: dict[str, Figures]
    """By the sites in subjects.csv."""
    unseen: Figures | None
    """Of the other people alone, where the model has seen some."""
    errors: list[str]
    """Why each missing recording could not be scored."""
    intervals: BootstrapSettings
    versions: dict[str, str]
