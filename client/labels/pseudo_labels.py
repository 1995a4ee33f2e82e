"""What a teacher, of either kind, says of a night."""

from dataclasses import dataclass, replace
from functools import lru_cache

import torch

from fedapnea.client.data.nights import Night
from fedapnea.client.inference.predictor import Predictor
from fedapnea.client.teacher.learned import propose_events
from fedapnea.client.teacher.rules import find_events, minute_scores
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.events import Events, minute_starts
from fedapnea.shared.models.detector import THRESHOLD, Detector
from fedapnea.shared.models.prediction import Prediction, SegmentPrediction
from fedapnea.shared.protocol.messages import Teacher


@dataclass(frozen=True, eq=False)
class TeacherLabels:
    proposed: Events
    """All that looked like an event, however low the teacher's confidence in it."""
    minute_start_s: FloatArray
    probability: FloatArray

    @property
    def events(self) -> Events:
        return self.proposed[self.proposed.confidence >= THRESHOLD]


def predict(
    teacher: Teacher, night: Night, device: torch.device, starts_s: FloatArray | None = None
) -> TeacherLabels:
    """Judge the minutes at `starts_s`; by default, all of the night's. The reference is never looked at."""
    starts_s = minute_starts(night.duration_s) if starts_s is None else starts_s
    if isinstance(teacher, Detector):
        return from_prediction(teacher, night, _predictor(teacher, device)(night), starts_s)
    indicators = night.indicators()
    events = find_events(indicators, teacher)
    # The rules give a share of their votes, and any share that made an event is at least an even chance.
    events = replace(events, confidence=THRESHOLD + (1 - THRESHOLD) * events.confidence)
    return TeacherLabels(events, starts_s, minute_scores(indicators, teacher, starts_s))


def from_prediction(
    teacher: Detector, night: Night, prediction: Prediction | SegmentPrediction, starts_s: FloatArray
) -> TeacherLabels:
    proposed = propose_events(night.features("heart"), prediction, teacher.calibration)
    return TeacherLabels(proposed, starts_s, teacher.calibration.probability(prediction.minutes(starts_s)))


@lru_cache(maxsize=1)
def _predictor(teacher: Detector, device: torch.device) -> Predictor:
    return Predictor(teacher.architecture, teacher.weights, device)
