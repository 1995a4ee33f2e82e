"""What a model learns from a night: the ECG model from its reference, a student from its teacher alone."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
import torch

from client.nights import Night
from client.teacher.verdict import judge
from client.udf import LEFT_OUT, label_windows
from shared.arrays import FloatArray
from shared.detector import THRESHOLD, Detector
from shared.events import MINUTE_S, WINDOW_S, Events, Reference
from shared.messages import Teacher
from shared.models import ModelEntry
from shared.training.examples import STEP_S, LabelledNight

_KEPT_LABELS = 2048  # A night's take up to 150 kB.


@dataclass(frozen=True, eq=False)
class Material:
    labelled: LabelledNight
    minutes: Reference
    """The minutes against which the model's progress is counted."""


@dataclass(frozen=True, eq=False)
class _Labels:
    centre_s: FloatArray
    target: FloatArray
    weight: FloatArray
    minutes: Reference


_remembered: dict[Hashable, _Labels] = {}


def from_reference(night: Night, model: ModelEntry) -> Material:
    """Label the scored minutes that have some usable ECG."""
    scored = night.reference or Reference(np.empty(0), np.empty(0, dtype=bool))
    source = scored.judged_start_s.tobytes(), scored.apnea.tobytes()
    return _material(night, model, source, MINUTE_S, lambda: _label_minutes(night, scored))


def from_teacher(
    night: Night, model: ModelEntry, teacher: Teacher, stride_s: float, device: torch.device
) -> Material:
    """Label the windows that touch neither movement nor unusable ECG.

    A window that the UDF puts in the apnea basket carries the teacher's confidence as its target, and
    weighs the less the nearer that is to an even chance.
    """
    stride_s = stride_s if model.tied_to_sensor else STEP_S  # Other students learn at every step.
    source = teacher.fingerprint if isinstance(teacher, Detector) else teacher
    return _material(night, model, source, stride_s, lambda: _label_windows(night, teacher, stride_s, device))


def forget_labels() -> None:
    _remembered.clear()


def _material(
    night: Night, model: ModelEntry, source: Hashable, stride_s: float, label: Callable[[], _Labels]
) -> Material:
    """Every round asks for the same labels, so they are worked out once in a process."""
    key = night.folder, source, stride_s
    if key not in _remembered:
        if len(_remembered) >= _KEPT_LABELS:
            del _remembered[next(iter(_remembered))]
        _remembered[key] = label()
    labels = _remembered[key]
    inputs = night.view(model.view)
    return Material(
        LabelledNight(inputs, labels.centre_s, labels.target, labels.weight, stride_s / 2), labels.minutes
    )


def _label_minutes(night: Night, scored: Reference) -> _Labels:
    usable_share = 1 - night.unusable_ecg().covered_s(scored.judged_start_s, MINUTE_S) / MINUTE_S
    keep = usable_share > 0
    starts_s, apnea = scored.judged_start_s[keep], scored.apnea[keep]
    return _Labels(
        starts_s + MINUTE_S / 2, apnea.astype(np.float64), usable_share[keep], Reference(starts_s, apnea)
    )


def _label_windows(night: Night, teacher: Teacher, stride_s: float, device: torch.device) -> _Labels:
    verdict, unusable = judge(teacher, night, device), night.unusable_ecg()
    windows = label_windows(
        verdict.proposed, night.duration_s, unusable.union(night.movement()), stride_s=stride_s
    )
    keep = windows.label != LEFT_OUT
    centres_s = windows.start_s[keep] + WINDOW_S / 2
    target = windows.label[keep] * _nearest_confidence(verdict.proposed, centres_s)
    seen = unusable.covered_s(verdict.minute_start_s, MINUTE_S) == 0
    minutes = Reference(verdict.minute_start_s[seen], verdict.probability[seen] >= THRESHOLD)
    return _Labels(centres_s, target, np.maximum(target, 1 - target), minutes)


def _nearest_confidence(events: Events, times_s: FloatArray) -> FloatArray:
    if not len(events):
        return np.zeros(len(times_s))
    order = np.argsort(events.end_s)
    ends_s = events.end_s[order]
    return events.confidence[order][np.searchsorted((ends_s[:-1] + ends_s[1:]) / 2, times_s)]
