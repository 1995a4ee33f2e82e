from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import logit

from fedapnea.client.labels import targets
from fedapnea.client.labels.pseudo_labels import TeacherLabels
from fedapnea.client.teacher.learned import find_surges, propose_events
from fedapnea.shared.core.events import Events, minute_starts
from fedapnea.shared.features import heart
from fedapnea.shared.models import MODELS
from fedapnea.shared.models.detector import Calibration
from fedapnea.shared.models.prediction import Prediction
from fedapnea.shared.protocol.rules import RuleSettings

ENDS_S = np.array([100.0, 150, 205, 280, 330])


def surging_heart():
    """The interval grows through each 25 s pause and drops at its end, under a strong sinus arrhythmia."""
    times_s = np.arange(800) / heart.FS
    features = np.zeros((4, len(times_s)), dtype=np.float32)
    features[heart.USABLE] = 1
    features[heart.INTERVAL] = 0.05 * np.sin(2 * np.pi * times_s / 4)
    for end_s in ENDS_S:
        features[heart.INTERVAL] += np.interp(times_s - end_s, [-25, -2, 2, 20], [0, 0.1, -0.1, 0])
    return features


def test_each_apnea_in_a_run_is_found_at_its_surge_and_breaths_are_not():
    surges_s = find_surges(surging_heart())
    assert surges_s[(surges_s > 70) & (surges_s < 360)] == pytest.approx(ENDS_S, abs=1.5)


def test_an_event_carries_the_models_belief_during_its_pause():
    times_s = np.arange(2.5, 400, 5)
    prediction = Prediction("ecg", times_s, logit(np.where(times_s < 220, 0.9, 0.2)))
    events = propose_events(surging_heart(), prediction, Calibration())
    inside = (events.end_s > 70) & (events.end_s < 360)
    assert events.confidence[inside] == pytest.approx([0.9, 0.9, 0.9, 0.2, 0.2])


def test_labels_carry_the_confidence_and_doubtful_windows_weigh_less(nights, monkeypatch):
    starts_s = minute_starts(720)
    teacher_labels = TeacherLabels(Events.of([100, 400], 20, [0.95, 0.6]), starts_s, np.zeros(len(starts_s)))
    monkeypatch.setattr(targets, "predict", lambda *_: teacher_labels)
    monkeypatch.setattr(targets, "_remembered", {})
    monkeypatch.setattr(type(nights[0]), "movement", lambda self: Events.of())
    night = replace(nights[0], reference=None)
    labels = targets.from_teacher(night, MODELS["any-bed"], RuleSettings(), 15, torch.device("cpu")).labelled
    at = np.searchsorted(labels.centre_s, [120, 420, 600])
    assert labels.target[at].tolist() == [0.95, 0.6, 0]
    assert labels.weight[at].tolist() == [0.95, 0.6, 1]
