"""What a model learns from a night: the ECG model from its reference, a student from its teacher alone."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch

from fedapnea.client.data.nights import Night
from fedapnea.client.labels.pseudo_labels import predict
from fedapnea.client.labels.transform import IDENTITY, LabelTransform
from fedapnea.client.teacher.udf import LEFT_OUT, label_windows
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.events import MINUTE_S, STEP_S, WINDOW_S, Events, Reference
from fedapnea.shared.models import ModelEntry
from fedapnea.shared.models.detector import THRESHOLD, Detector
from fedapnea.shared.models.prediction import STUDENT_OFFSETS_S
from fedapnea.shared.protocol.messages import Teacher
from fedapnea.shared.samplers.examples import LabelledNight
from fedapnea.shared.samplers.grades import graded

_KEPT_LABELS = 4096  # A night's take up to 200 kB. A site with more labels each night in every round.


@dataclass(frozen=True, eq=False)
class LabelledData:
    labelled: LabelledNight
    minutes: Reference
    """The minutes against which the model's progress is counted."""


@dataclass(frozen=True, eq=False)
class _Labels:
    centre_s: FloatArray
    target: FloatArray
    weight: FloatArray
    minutes: Reference
    minute_target: FloatArray | None = None


_remembered: dict[Hashable, _Labels] = {}


def from_reference(night: Night, model: ModelEntry, transform: LabelTransform = IDENTITY) -> LabelledData:
    """Label the scored minutes that have some usable ECG. A multitask model gets events and stages too."""
    scored = night.reference or Reference(np.empty(0), np.empty(0, dtype=bool))
    source = scored.judged_start_s.tobytes(), scored.apnea.tobytes(), night.record, transform
    data = _labelled_data(night, model, source, MINUTE_S, lambda: _label_minutes(night, scored, transform))
    if model.multitask:
        return replace(data, labelled=replace(data.labelled, events=scored.events, hypnogram=night.hypnogram))
    return replace(data, labelled=graded(data.labelled, night.ahi)) if model.grades_nights else data


def from_stages(night: Night, model: ModelEntry) -> LabelledNight:
    """Label a night that was staged, but not scored for apnea."""
    none = np.empty(0)
    return LabelledNight(night.inputs(model), none, none, none, 0.0, hypnogram=night.hypnogram)


def from_teacher(
    night: Night,
    model: ModelEntry,
    teacher: Teacher,
    stride_s: float,
    device: torch.device,
    baskets: int = 2,
    transform: LabelTransform = IDENTITY,
) -> LabelledData:
    """Label the windows that touch no movement, unusable ECG, or paced or fibrillating heart.

    A window that the UDF puts in the top basket carries the teacher's confidence as its target, and
    weighs the less the nearer that is to an even chance. The baskets below it carry even shares of that.
    A learned teacher's minutes are a second target, since single events hold less than it knows.
    """
    stride_s = stride_s if model.tied_to_sensor else STEP_S  # Other students learn at every step.
    source = (
        teacher.fingerprint if isinstance(teacher, Detector) else teacher,
        baskets,
        night.record,
        transform,
    )
    label = partial(_label_windows, night, teacher, stride_s, device, baskets, transform)
    return _labelled_data(night, model, source, stride_s, label)


def forget_labels() -> None:
    _remembered.clear()


def _labelled_data(
    night: Night, model: ModelEntry, source: Hashable, stride_s: float, label: Callable[[], _Labels]
) -> LabelledData:
    """Every round asks for the same labels, so they are worked out once in a process."""
    key = night.folder, source, stride_s
    if key not in _remembered:
        if len(_remembered) >= _KEPT_LABELS:
            del _remembered[next(iter(_remembered))]
        _remembered[key] = label()
    labels = _remembered[key]
    inputs = night.inputs(model)
    labelled = LabelledNight(inputs, labels.centre_s, labels.target, labels.weight, stride_s / 2)
    return LabelledData(replace(labelled, minute_target=labels.minute_target), labels.minutes)


def _label_minutes(night: Night, scored: Reference, transform: LabelTransform) -> _Labels:
    usable_share = 1 - night.unusable_ecg().covered_s(scored.judged_start_s, MINUTE_S) / MINUTE_S
    keep = (usable_share > 0) & transform.kept_minutes(night.record, scored.apnea)
    starts_s, apnea = scored.judged_start_s[keep], scored.apnea[keep]
    counted = transform.counted_minutes(apnea)
    minutes = Reference(starts_s[counted], apnea[counted])
    return _Labels(starts_s + MINUTE_S / 2, apnea.astype(np.float64), usable_share[keep], minutes)


def _label_windows(
    night: Night,
    teacher: Teacher,
    stride_s: float,
    device: torch.device,
    baskets: int,
    transform: LabelTransform,
) -> _Labels:
    teacher_labels = predict(teacher, night, device)
    unusable = night.unusable_ecg().union(night.unreadable_rhythm())
    events, excluded = (
        transform.apply_to_events(night.record, teacher_labels.proposed),
        unusable.union(night.movement()),
    )
    windows = label_windows(events, night.duration_s, excluded, stride_s=stride_s, baskets=baskets)
    keep = windows.label != LEFT_OUT
    centres_s, basket = windows.start_s[keep] + WINDOW_S / 2, windows.label[keep]
    belief = (basket > 0) * _nearest_confidence(events, centres_s)
    target = belief * (basket / (baskets - 1))
    target = transform.apply_to_targets(night.record, target)
    seen = unusable.covered_s(teacher_labels.minute_start_s, MINUTE_S) == 0
    minutes = Reference(teacher_labels.minute_start_s[seen], teacher_labels.probability[seen] >= THRESHOLD)
    labels = _Labels(centres_s, target, np.maximum(belief, 1 - belief), night.beside_bed(minutes))
    if not isinstance(teacher, Detector):
        return labels
    starts_s = centres_s - STUDENT_OFFSETS_S.mean()
    soft = np.interp(starts_s, teacher_labels.minute_start_s, teacher_labels.probability)
    return replace(labels, minute_target=transform.apply_to_targets(night.record, soft))


def _nearest_confidence(events: Events, times_s: FloatArray) -> FloatArray:
    if not len(events):
        return np.zeros(len(times_s))
    order = np.argsort(events.end_s)
    ends_s = events.end_s[order]
    return events.confidence[order][np.searchsorted((ends_s[:-1] + ends_s[1:]) / 2, times_s)]
