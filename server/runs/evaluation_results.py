"""results.json of a test across hospitals, with the keys of `fedapnea evaluate`.

Every figure comes from sums that the sites sent.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.schema import Schema
from fedapnea.shared.evaluation.ahi import SEVERITIES
from fedapnea.shared.evaluation.metrics import (
    RELIABILITY_BINS,
    Confusion,
    Reliability,
    ratio,
    roc_auc,
    roc_curve,
)
from fedapnea.shared.evaluation.paired_sums import PairedSums
from fedapnea.shared.models.detector import THRESHOLD
from fedapnea.shared.models.lineage import Lineage
from fedapnea.shared.protocol.messages import SCORE_STEPS, AhiSums, Assessment, EventCounts
from fedapnea.shared.storage.documents import Document

ROC_GRID = np.linspace(0, 1, 201)
_PROBABILITY = np.arange(SCORE_STEPS + 1) / SCORE_STEPS
_LIMITS_OF_AGREEMENT = 1.96
_OUTCOMES = ("true_negative", "false_positive", "false_negative", "true_positive")


class Value(Schema):
    """As in `fedapnea evaluate`, without the interval, which needs a row for each person."""

    value: float | None


def _as_value(number: Any) -> object:
    if isinstance(number, dict | Value):
        return number
    return {"value": None if number is None or math.isnan(number := float(number)) else number}


Figure = Annotated[Value, BeforeValidator(_as_value)]


class SummedMinutes(Schema):
    minutes: int
    confusion: dict[str, int]
    accuracy: Figure
    always_normal: Figure
    sensitivity: Figure
    specificity: Figure
    precision: Figure
    f1: Figure
    auc: Figure
    roc: list[float] | None
    """The sensitivity at evenly spaced false positive rates."""


class SummedBin(Schema):
    examples: int
    probability: float
    frequency: float


class SummedCalibration(Schema):
    brier: Figure
    error: float
    reliability: list[SummedBin]


class SummedEvents(Schema):
    reference_events: int
    detected_events: int
    recall: Figure
    precision: Figure
    f1: Figure


class SummedAhi(Schema):
    nights: int
    mean_absolute_error: Figure
    bias: Figure
    limits_of_agreement: tuple[float, float] | None
    r: Figure
    coverage: Figure
    severity_agreement: Figure
    severity: dict[str, dict[str, int]]
    """Nights by clinical severity, then by the model's."""


class SummedFigures(Schema):
    people: int
    nights: int
    """These two are of the minutes."""
    minutes: SummedMinutes | None
    calibration: SummedCalibration | None
    events: SummedEvents | None
    ahi: SummedAhi | None


class FederatedEvaluation(SummedFigures, Document):
    run: str
    model: str
    architecture: str
    lineage: Lineage
    simulated: bool
    answer: str
    notes: list[str]
    sites: dict[str, SummedFigures]
    versions: dict[str, str]


def add_up(replies: Sequence[Assessment]) -> SummedFigures:
    minutes = [reply.minutes for reply in replies if reply.minutes]
    events = [reply.events for reply in replies if reply.events]
    ahi = [reply.ahi for reply in replies if reply.ahi and reply.ahi.pairs.n]
    histograms = np.zeros((2, SCORE_STEPS + 1))
    for part in minutes:
        histograms += [np.bincount(part.scores, own, SCORE_STEPS + 1) for own in (part.normal, part.apnea)]
    return SummedFigures(
        people=sum(part.people for part in minutes),
        nights=sum(part.nights for part in minutes),
        minutes=_minutes(*histograms) if minutes else None,
        calibration=_calibration(*histograms) if minutes else None,
        events=_events(events) if events else None,
        ahi=_ahi(ahi) if ahi else None,
    )


def _minutes(normal: FloatArray, apnea: FloatArray) -> SummedMinutes:
    predicted = _PROBABILITY >= THRESHOLD
    counts = [own[side].sum() for own in (normal, apnea) for side in (~predicted, predicted)]
    confusion, roc = Confusion(np.array(counts)), roc_curve(normal, apnea, ROC_GRID)
    shares = ("accuracy", "sensitivity", "specificity", "precision", "f1")
    return SummedMinutes(
        minutes=sum(counts),
        confusion=dict(zip(_OUTCOMES, counts, strict=True)),
        always_normal=normal.sum() / confusion.total,
        **{name: getattr(confusion, name) for name in shares},
        auc=roc_auc(normal, apnea),
        roc=roc.round(4).tolist() if np.isfinite(roc).all() else None,
    )


def _calibration(normal: FloatArray, apnea: FloatArray) -> SummedCalibration:
    bins = np.minimum((_PROBABILITY * RELIABILITY_BINS).astype(np.int64), RELIABILITY_BINS - 1)
    minutes = normal + apnea
    sums = np.array([np.bincount(bins, own) for own in (minutes, minutes * _PROBABILITY, apnea)])
    return SummedCalibration(
        brier=(normal @ _PROBABILITY**2 + apnea @ (1 - _PROBABILITY) ** 2) / minutes.sum(),
        error=Reliability(*sums).calibration_error,
        reliability=[
            {"examples": count, "probability": expected / count, "frequency": observed / count}
            for count, expected, observed in sums.T.tolist()
            if count
        ],
    )


def _events(parts: Sequence[EventCounts]) -> SummedEvents:
    matched, detected, reference = np.sum(
        [(own.matched, own.detected, own.reference) for own in parts], 0
    ).tolist()
    return SummedEvents(
        reference_events=reference,
        detected_events=detected,
        recall=ratio(matched, reference),
        precision=ratio(matched, detected),
        f1=ratio(2 * matched, reference + detected),
    )


def _ahi(parts: Sequence[AhiSums]) -> SummedAhi:
    pairs = PairedSums.total(part.pairs for part in parts)
    grades = np.sum([part.severity for part in parts], axis=0).reshape(len(SEVERITIES), -1)
    bias, spread = pairs.mean_difference or 0.0, pairs.difference_sd
    limits = None if spread is None else [bias + side * _LIMITS_OF_AGREEMENT * spread for side in (-1, 1)]
    covered = [part.covered for part in parts if part.covered is not None]
    return SummedAhi(
        nights=round(pairs.n),
        mean_absolute_error=sum(part.absolute_error for part in parts) / pairs.n,
        bias=bias,
        limits_of_agreement=limits,
        r=pairs.correlation,
        coverage=sum(covered) / pairs.n if len(covered) == len(parts) else None,
        severity_agreement=np.trace(grades) / pairs.n,
        severity={
            name: dict(zip(SEVERITIES, row, strict=True))
            for name, row in zip(SEVERITIES, grades.tolist(), strict=True)
        },
    )
