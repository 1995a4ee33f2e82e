"""A night's AHI from a model's predictions, and the fit that makes it a clinical one."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from pydantic import TypeAdapter
from scipy.special import expit, ndtr, ndtri

from fedapnea.client.teacher.decoding import timed_events
from fedapnea.shared.core.arrays import BoolArray, FloatArray
from fedapnea.shared.core.events import MINUTE_S, Events, minute_starts
from fedapnea.shared.evaluation.ahi import FEWEST_PEOPLE, AhiMapping, estimate_ahi
from fedapnea.shared.models.detector import THRESHOLD, Calibration, Detector
from fedapnea.shared.models.prediction import Prediction, SegmentPrediction
from fedapnea.shared.training.ahi_regression import MODERATE_AHI, AhiExample, AhiRegression

if TYPE_CHECKING:
    from fedapnea.client.data.nights import Night

AhiModel = AhiRegression | AhiMapping
"""The second is that of release 0.2."""

_AHI_MODELS: TypeAdapter[AhiModel] = TypeAdapter(AhiModel)
_SHARPNESS = 2.0  # Doubtful minutes count for a part, and the many that are nearly normal for nothing.
_MINUTES_AN_EVENT = 0.8
_LOST_S = 10.0  # A minute that lost this much could hide a whole event.
FEWEST_MINUTES, FULL_NIGHT_MINUTES = 30, 240
_FEWEST_TO_FIT = 10  # Minutes. A fit averages over nights, so it can use shorter ones than a report can.


@dataclass(frozen=True)
class AhiEstimate:
    ahi: float
    low: float | None
    high: float | None
    at_least_15: float | None
    """A probability. It and the interval are None for a model that was not fitted to clinical AHIs."""
    sleep_minutes: float | None
    """Expected, among the usable minutes. None for a model that cannot tell."""


def read_ahi_model(metadata: Mapping[str, str]) -> AhiModel | None:
    return _AHI_MODELS.validate_json(metadata["ahi"]) if "ahi" in metadata else None


def scoring_of(metadata: Mapping[str, str]) -> str | None:
    """Return the sentence in which a model file says whose scoring it follows."""
    try:
        scoring = json.loads(metadata.get("scoring", "{}"))["follows"]
    except (ValueError, TypeError, KeyError):
        return None
    return scoring if isinstance(scoring, str) and scoring.isprintable() else None


def estimate_night(
    prediction: Prediction | SegmentPrediction,
    calibration: Calibration,
    usable_starts_s: FloatArray,
    ahi_model: AhiModel | None,
) -> AhiEstimate:
    """Without a fit, the AHI is the number of minutes called apnea in each usable hour."""
    asleep = prediction.sleep_probability(usable_starts_s)
    sleep_minutes = None if asleep is None else round(float(asleep.sum()), 1)
    if isinstance(ahi_model, AhiRegression):
        rate = apnea_rate(prediction, calibration, usable_starts_s)
        chance = ahi_model.at_least_15(rate)
    else:
        called = calibration.probability(prediction.minutes(usable_starts_s)).round(4) >= THRESHOLD
        rate = float(estimate_ahi(called.sum(), len(called)))
        if ahi_model is None:
            return AhiEstimate(round(rate, 1), None, None, None, sleep_minutes)
        deviation = max(ahi_model.margin, 1e-9) / ndtri((1 + ahi_model.level) / 2)
        chance = ndtr((ahi_model.intercept + ahi_model.slope * rate**0.5 - MODERATE_AHI**0.5) / deviation)
    ahi, low, high = ahi_model.apply(rate).round(1).tolist()
    return AhiEstimate(ahi, low, high, round(float(chance), 3), sleep_minutes)


def apnea_rate(
    prediction: Prediction | SegmentPrediction, calibration: Calibration, usable_starts_s: FloatArray
) -> float:
    """Return the apnea minutes in each hour of sleep or, if the model cannot tell sleep, of recording.

    Where the model times events, their count has half of the say: minutes miss short cycles and lone events.
    """
    apnea = expit(_SHARPNESS * calibration.slope * (prediction.minutes(usable_starts_s) - calibration.offset))
    asleep = prediction.sleep_probability(usable_starts_s)
    asleep = np.ones(len(apnea)) if asleep is None else asleep + 1e-9
    minutes = apnea @ asleep
    usable = Events.of(usable_starts_s, MINUTE_S)
    events = timed_events(prediction, calibration, lambda at_s: usable.covered_s(at_s, 1) > 0)
    if events is not None:
        minutes = (minutes + _MINUTES_AN_EVENT * np.sum(events.confidence >= THRESHOLD)) / 2
    return float(60 * minutes / asleep.sum())


def clinical_ahi(night: Night) -> float | None:
    """Return the stated AHI or, failing that, the timed events in each hour of scored sleep."""
    if night.ahi is not None:
        return night.ahi
    events = night.reference.events if night.reference else None
    if events is None or not night.hypnogram or not night.hypnogram.sleep_s:
        return None
    return len(events) * 3600 / night.hypnogram.sleep_s


def is_usable(starts_s: FloatArray, unusable: Events) -> BoolArray:
    """Mark the minutes that an AHI may rest on."""
    return unusable.covered_s(starts_s, MINUTE_S) < _LOST_S


def enough_minutes(usable: int, minutes: float, fewest: int = FEWEST_MINUTES) -> bool:
    """Whether the usable minutes can stand for a night: four hours, or else at least half of it."""
    return bool(usable >= np.clip(minutes / 2, fewest, FULL_NIGHT_MINUTES))


def usable_minutes(night: Night) -> FloatArray:
    """Return the starts of the minutes that an AHI may rest on."""
    starts_s = minute_starts(night.duration_s)
    return starts_s[is_usable(starts_s, night.unusable_ecg())]


def supports_ahi(night: Night) -> bool:
    """Whether enough of a night is usable, and of a rhythm that can be read, to stand for all of it."""
    readable = bool(night.unreadable_rhythm().duration_s.sum() <= night.duration_s / 2)
    return readable and enough_minutes(
        len(usable_minutes(night)), night.duration_s / MINUTE_S, _FEWEST_TO_FIT
    )


def fit_ahi(held_out: Iterable[tuple[Detector, Sequence[Night]]]) -> AhiRegression | None:
    """Fit on pairs of an ECG model and nights that it never saw. None if too few people have an AHI."""
    import torch  # Scoring a night needs this module, and no PyTorch.

    from fedapnea.client.inference.predictor import Predictor

    examples = []
    for detector, nights in held_out:
        predictor = Predictor(detector.architecture, detector.weights, torch.device("cpu"))
        for night in (night for night in nights if night.has_heartbeats):
            if (ahi := clinical_ahi(night)) is not None and supports_ahi(night):
                rate = apnea_rate(predictor(night), detector.calibration, usable_minutes(night))
                examples.append(AhiExample(night.subject, rate, ahi, ahi))
    return AhiRegression.fit(examples) if len({e.subject for e in examples}) >= FEWEST_PEOPLE else None
