"""A scored night in a few figures: its AHI, what to keep in mind, and how it compares with a reference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fedapnea.client.scoring.caveats import find_caveats
from fedapnea.client.scoring.night import BedAlignment, ScoredNight
from fedapnea.shared.evaluation.ahi import severity
from fedapnea.shared.evaluation.matching import match_events
from fedapnea.shared.evaluation.metrics import Confusion, count_scores, roc_auc
from fedapnea.shared.models.detector import THRESHOLD
from fedapnea.shared.storage.output import Columns

NIGHT_COLUMNS = ("record", "ahi", "ahi_low", "ahi_high", "severity", "usable_minutes", "sleep_minutes")


@dataclass(frozen=True)
class Agreement:
    """With the reference, over the minutes that it scored and that are usable. None is undefined."""

    minutes: int
    apnea_minutes: int
    called_minutes: int
    matched_minutes: int
    accuracy: float | None
    sensitivity: float | None
    specificity: float | None
    auc: float | None
    events: int | None
    """How many the reference timed in the whole night, if it times any."""
    matched_events: int | None


@dataclass(frozen=True)
class BedAgreementSummary:
    """Between the bed's result and the heart's, over the minutes that are usable in both."""

    minutes: int
    heart_apnea_minutes: int
    bed_apnea_minutes: int
    both_apnea_minutes: int
    accuracy: float | None


@dataclass(frozen=True)
class NightSummary:
    record: str
    ahi: float | None
    """None where it is withheld."""
    ahi_low: float | None
    """With `ahi_high`, the 90% interval. None for a model that was not fitted to clinical AHIs."""
    ahi_high: float | None
    severity: str | None
    usable_minutes: int
    warnings: tuple[str, ...]
    minutes: int
    apnea_minutes: int
    events: int
    source: str
    """The signal that was read."""
    simulated: bool
    clinical_ahi: float | None
    reference: Agreement | None
    """Counted on the reference's own minutes, which in Apnea-ECG start 30 s before ours."""
    sensor: str = "heart"
    """`heart` or `bed`: where the figures above come from."""
    bed: NightSummary | None = None
    """The bed's own result, for a night with both signals."""
    bed_agreement: BedAgreementSummary | None = None
    alignment: BedAlignment | None = None
    sleep_minutes: float | None = None
    """Of the usable ones. None if the model does not tell sleep from wake."""
    ahi_at_least_15: float | None = None
    """The probability, calibrated on people whom the model never saw."""


def summarise(night: ScoredNight, clinical_ahi: float | None = None) -> NightSummary:
    usable, minutes = int(night.usable.sum()), len(night.usable)
    estimate, asleep = night.estimate(), night.asleep
    grade = severity(estimate.ahi) if estimate else None
    return NightSummary(
        record=night.recording.name,
        ahi=estimate.ahi if estimate else None,
        ahi_low=estimate.low if estimate else None,
        ahi_high=estimate.high if estimate else None,
        severity=grade,
        usable_minutes=usable,
        warnings=tuple(caveat.text for caveat in find_caveats(night, grade)),
        minutes=minutes,
        apnea_minutes=int(night.apnea.sum()),
        events=len(night.events),
        source=night.output.source,
        simulated=night.recording.simulated,
        clinical_ahi=clinical_ahi,
        reference=_agreement(night),
        sensor=night.output.sensor,
        bed=summarise(night.bed, clinical_ahi) if night.bed else None,
        bed_agreement=_bed_agreement(night, night.bed) if night.bed else None,
        alignment=night.alignment,
        sleep_minutes=None if asleep is None else round(float(np.nansum(asleep)), 1),
        ahi_at_least_15=estimate.at_least_15 if estimate else None,
    )


def nights_table(nights: Sequence[NightSummary]) -> Columns:
    warnings = [
        " ".join(("The signals are simulated.",) * night.simulated + night.warnings) for night in nights
    ]
    return {name: [getattr(night, name) for night in nights] for name in NIGHT_COLUMNS} | {
        "warnings": warnings
    }


def _agreement(night: ScoredNight) -> Agreement | None:
    reference = night.recording.reference
    if reference is None:
        return None
    keep = night.usable_at(reference.minute_start_s) & (reference.minute_start_s <= night.start_s[-1])
    truth, probability = reference.apnea[keep], night.probability_at(reference.judged_start_s[keep])
    confusion = Confusion.of(truth, probability >= THRESHOLD)
    timed = reference.events
    return Agreement(
        minutes=int(confusion.total),
        apnea_minutes=int(confusion.positives),
        called_minutes=int(confusion.predicted_positives),
        matched_minutes=int((truth & (probability >= THRESHOLD)).sum()),
        accuracy=_defined(float(confusion.accuracy)),
        sensitivity=_defined(float(confusion.sensitivity)),
        specificity=_defined(float(confusion.specificity)),
        auc=_defined(roc_auc(*count_scores(truth, probability))),
        events=None if timed is None else len(timed),
        matched_events=None if timed is None else len(match_events(night.events, timed)),
    )


def _bed_agreement(heart: ScoredNight, bed: ScoredNight) -> BedAgreementSummary:
    both = heart.usable & bed.usable
    confusion = Confusion.of(heart.apnea[both], bed.apnea[both])
    return BedAgreementSummary(
        minutes=int(confusion.total),
        heart_apnea_minutes=int(confusion.positives),
        bed_apnea_minutes=int(confusion.predicted_positives),
        both_apnea_minutes=int((heart.apnea & bed.apnea).sum()),
        accuracy=_defined(float(confusion.accuracy)),
    )


def _defined(share: float) -> float | None:
    return None if np.isnan(share) else round(share, 4)
