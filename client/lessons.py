"""What a model learns from a night: the ECG model from its reference, a student from its teacher alone."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch

from client.flaws import FLAWLESS, Flaws
from client.nights import Night
from client.teacher.verdict import judge
from client.udf import LEFT_OUT, label_windows
from shared.arrays import FloatArray
from shared.detector import THRESHOLD, Detector
from shared.events import MINUTE_S, WINDOW_S, Events, Reference
from shared.messages import Teacher
from shared.models import ModelEntry
from shared.training.examples import STEP_S, LabelledNight
from shared.training.grades import graded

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


def from_reference(night: Night, model: ModelEntry, flaws: Flaws = FLAWLESS) -> Material:
    """Label the scored minutes that have some usable ECG."""
    scored = night.reference or Reference(np.empty(0), np.empty(0, dtype=bool))
    source = scored.judged_start_s.tobytes(), scored.apnea.tobytes(), night.record, flaws
    material = _material(night, model, source, MINUTE_S, lambda: _label_minutes(night, scored, flaws))
    return (
        replace(material, labelled=graded(material.labelled, night.ahi)) if model.grades_nights else material
    )


def from_teacher(
    night: Night,
    model: ModelEntry,
    teacher: Teacher,
    stride_s: float,
    device: torch.device,
    baskets: int = 2,
    flaws: Flaws = FLAWLESS,
) -> Material:
    """Label the windows that touch neither movement nor unusable ECG.

    A window that the UDF puts in the top basket carries the teacher's confidence as its target, and
    weighs the less the nearer that is to an even chance. The baskets below it carry even shares of that.
    """
    stride_s = stride_s if model.tied_to_sensor else STEP_S  # Other students learn at every step.
    source = teacher.fingerprint if isinstance(teacher, Detector) else teacher, baskets, night.record, flaws
    label = partial(_label_windows, night, teacher, stride_s, device, baskets, flaws)
    return _material(night, model, source, stride_s, label)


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


def _label_minutes(night: Night, scored: Reference, flaws: Flaws) -> _Labels:
    usable_share = 1 - night.unusable_ecg().covered_s(scored.judged_start_s, MINUTE_S) / MINUTE_S
    keep = (usable_share > 0) & flaws.still_labelled(night.record, scored.apnea)
    starts_s, apnea = scored.judged_start_s[keep], scored.apnea[keep]
    # Kept apnea minutes are counted for the dropped ones too, or calibration would take apnea to be rare.
    stand_ins = np.resize(np.flatnonzero(apnea), round(apnea.sum() * (1 / flaws.apnea_labels - 1)))
    counted = np.r_[np.arange(len(apnea)), stand_ins]
    minutes = Reference(starts_s[counted], apnea[counted])
    return _Labels(starts_s + MINUTE_S / 2, apnea.astype(np.float64), usable_share[keep], minutes)


def _label_windows(
    night: Night, teacher: Teacher, stride_s: float, device: torch.device, baskets: int, flaws: Flaws
) -> _Labels:
    verdict, unusable = judge(teacher, night, device), night.unusable_ecg()
    events, excluded = flaws.displace(night.record, verdict.proposed), unusable.union(night.movement())
    windows = label_windows(events, night.duration_s, excluded, stride_s=stride_s, baskets=baskets)
    keep = windows.label != LEFT_OUT
    centres_s, basket = windows.start_s[keep] + WINDOW_S / 2, windows.label[keep]
    belief = (basket > 0) * _nearest_confidence(events, centres_s)
    target = belief * (basket / (baskets - 1))
    target = np.where(flaws.mislabelled(night.record, len(target)), 1 - target, target)
    seen = unusable.covered_s(verdict.minute_start_s, MINUTE_S) == 0
    minutes = Reference(verdict.minute_start_s[seen], verdict.probability[seen] >= THRESHOLD)
    return _Labels(centres_s, target, np.maximum(belief, 1 - belief), night.beside_bed(minutes))


def _nearest_confidence(events: Events, times_s: FloatArray) -> FloatArray:
    if not len(events):
        return np.zeros(len(times_s))
    order = np.argsort(events.end_s)
    ends_s = events.end_s[order]
    return events.confidence[order][np.searchsorted((ends_s[:-1] + ends_s[1:]) / 2, times_s)]
