"""What the models say of nights that they never saw, as tables."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch

from fedapnea.client.data.nights import Night
from fedapnea.client.inference.ahi import apnea_rate, supports_ahi, usable_minutes
from fedapnea.client.inference.predictor import Predictor
from fedapnea.client.teacher.learned import propose_events
from fedapnea.shared.core.events import MINUTE_S, Events
from fedapnea.shared.core.hypnogram import EPOCH_S
from fedapnea.shared.evaluation.matching import match_events
from fedapnea.shared.models.detector import THRESHOLD, Calibration
from fedapnea.shared.models.prediction import Prediction, SegmentPrediction
from fedapnea.simulation.shipped.training import HeldOutNights

END_TOLERANCE_S = 10.0
_HUGCDN_GROUPS = {"con": (0.0, 5.0), "apn": (25.0, math.inf)}
"""HuGCDN2014 gives no night's AHI, only that of its controls and that of its patients."""


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Each table begins with `arm, dataset, fold, subject, record`."""

    minutes: pd.DataFrame
    """`start_s, probability, usable, reference`, for every scored minute."""
    nights: pd.DataFrame
    """`minutes_an_hour` (NaN where the AHI is withheld), the clinical AHI's bounds `lowest, highest`, the
    events `detected, timed, matched`, and the epochs `wake_as_wake, wake_as_sleep` and so on."""


def predict_held_out(tests: Iterable[HeldOutNights]) -> HeldOut:
    minutes, nights = [], []
    for test in tests:
        predictor = Predictor(test.detector.architecture, test.detector.weights, torch.device("cpu"))
        calibration = test.detector.calibration
        for night in test.nights:
            if (reference := night.reference) is None:
                continue
            prediction, usable_s = predictor(night), usable_minutes(night)
            who = {"arm": test.arm, "dataset": test.hospital, "fold": test.fold}
            who |= {"subject": night.subject, "record": night.record}
            columns = {
                "start_s": reference.minute_start_s,
                "probability": calibration.probability(prediction.minutes(reference.judged_start_s)).round(4),
                "usable": np.isin(reference.minute_start_s, usable_s),
                "reference": reference.apnea,
            }
            minutes.append(pd.DataFrame(who | columns))
            rate = apnea_rate(prediction, calibration, usable_s) if supports_ahi(night) else math.nan
            counts = {**_count_events(night, prediction, calibration), **_count_epochs(night, prediction)}
            nights.append({**who, "minutes_an_hour": rate, **_clinical_ahi(night, test.hospital), **counts})
    return HeldOut(pd.concat(minutes, ignore_index=True), pd.DataFrame(nights))


def count_matching_ends(detected: Events, reference: Events) -> int:
    """Match one to one, by the ends alone."""
    return len(match_events(Events.of(detected.end_s, 0), Events.of(reference.end_s, 0), END_TOLERANCE_S))


def _clinical_ahi(night: Night, dataset: str) -> Mapping[str, float]:
    ahi = math.nan if night.ahi is None else night.ahi
    group = _HUGCDN_GROUPS.get(night.record[:3].lower()) if dataset == "hugcdn" else None
    return dict(zip(("lowest", "highest"), group or (ahi, ahi), strict=True))


def _count_events(
    night: Night, prediction: Prediction | SegmentPrediction, calibration: Calibration
) -> Mapping[str, int]:
    if night.reference is None or (timed := night.reference.events) is None:
        return dict.fromkeys(("detected", "timed", "matched"), 0)
    proposed = propose_events(night.features("heart"), prediction, calibration)
    events = proposed[proposed.confidence >= THRESHOLD]
    return {"detected": len(events), "timed": len(timed), "matched": count_matching_ends(events, timed)}


def _count_epochs(night: Night, prediction: Prediction | SegmentPrediction) -> Mapping[str, int]:
    """Each epoch takes the probability of the minute that it lies in, as `score` writes it."""
    counts = np.zeros(4, dtype=np.int64)
    if night.hypnogram:
        epochs = np.flatnonzero(night.hypnogram.known)
        if (asleep := prediction.sleep_probability(epochs * EPOCH_S // MINUTE_S * MINUTE_S)) is not None:
            counts = np.bincount(2 * night.hypnogram.asleep[epochs] + (asleep >= THRESHOLD), minlength=4)
    return dict(
        zip(("wake_as_wake", "wake_as_sleep", "sleep_as_wake", "sleep_as_sleep"), counts, strict=True)
    )
