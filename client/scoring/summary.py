"""A scored night in a few figures: its AHI, what to keep in mind, and how it compares with a reference."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fedapnea.client.scoring.night import BedAlignment, ScoredNight
from fedapnea.shared.evaluation.ahi import severity
from fedapnea.shared.evaluation.matching import match_events
from fedapnea.shared.evaluation.metrics import Confusion, count_scores, roc_auc
from fedapnea.shared.models.detector import THRESHOLD

FEWEST_MINUTES = 30
FULL_NIGHT_MINUTES = 240
_NOTABLE_LOSS = 0.1
NOT_VALIDATED = (
    "Scoring from a bed sensor has not been validated against a sleep study. The model and its AHI interval "
    "were fitted on ECGs, and from a bed the AHI can come out far too low."
)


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
    ahi_low: float | None
    ahi_high: float | None
    severity: str | None
    usable_minutes: int
    warnings: tuple[str, ...]
    minutes: int
    apnea_minutes: int
    events: int
    source: str
    simulated: bool
    clinical_ahi: float | None
    reference: Agreement | None
    sensor: str = "heart"
    """`heart` or `bed`: where the figures above come from."""
    bed: NightSummary | None = None
    """The bed's own result, for a night with both signals."""
    bed_agreement: BedAgreementSummary | None = None
    alignment: BedAlignment | None = None


def summarise(night: ScoredNight, clinical_ahi: float | None = None) -> NightSummary:
    usable, minutes = int(night.usable.sum()), len(night.usable)
    enough = has_enough(night)
    ahi, low, high = _ahi(night) if enough else (None, None, None)
    warnings = (
        *[NOT_VALIDATED] * night.from_bed_beats,
        *night.output.warnings,
        *_loss_warnings(usable, minutes, enough),
        *_model_warnings(night, enough),
        *night.recording.warnings,
    )
    return NightSummary(
        record=night.recording.name,
        ahi=ahi,
        ahi_low=low,
        ahi_high=high,
        severity=None if ahi is None else severity(ahi),
        usable_minutes=usable,
        warnings=warnings,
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
    )


def has_enough(night: ScoredNight) -> bool:
    """Whether the usable minutes can stand for the recording: four hours, or else at least half of it."""
    return bool(night.usable.sum() >= np.clip(len(night.usable) / 2, FEWEST_MINUTES, FULL_NIGHT_MINUTES))


def _ahi(night: ScoredNight) -> tuple[float, float | None, float | None]:
    if night.model.ahi is None:
        return round(night.apnea_minutes_an_hour, 1), None, None
    ahi, low, high = night.model.ahi.apply(night.apnea_minutes_an_hour).round(1).tolist()
    return ahi, low, high


def _loss_warnings(usable: int, minutes: int, enough: bool) -> list[str]:
    if minutes < FEWEST_MINUTES:
        return [
            f"The AHI is withheld: it needs {FEWEST_MINUTES} usable minutes, and the recording has {usable}."
        ]
    if not enough:
        return [
            f"The AHI is withheld: {usable} of {minutes} minutes are usable. It needs at least "
            f"{FEWEST_MINUTES}, and either half of the recording or {FULL_NIGHT_MINUTES // 60} hours."
        ]
    warnings = []
    if usable < (1 - _NOTABLE_LOSS) * minutes:
        warnings.append(f"{minutes - usable} of {minutes} minutes are unusable, and left out of the AHI.")
    if usable < FULL_NIGHT_MINUTES:
        warnings.append(
            f"The AHI rests on {usable} minutes. Apnea comes and goes, so a whole night's may differ by "
            "more than any interval says."
        )
    return warnings


def _model_warnings(night: ScoredNight, enough: bool) -> list[str]:
    warnings = []
    if night.model.simulated and not night.recording.simulated:
        warnings.append("The model learned from simulated signals, and may fail on a real night.")
    if night.model.ahi is None and enough:
        warnings.append(
            "This model was not fitted to clinical AHIs, so its AHI has no interval. It is the number of "
            "apnea minutes in each usable hour, which cannot pass 60."
        )
    return warnings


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
