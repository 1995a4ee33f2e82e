"""An arm's models on a fold's test people: the only place where their references are opened."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd
import torch
from scipy.special import expit

from fedapnea.client.data.nights import Night
from fedapnea.client.inference.predictor import Predictor
from fedapnea.client.labels.pseudo_labels import TeacherLabels, predict
from fedapnea.client.site import Site
from fedapnea.client.teacher.udf import label_windows, udf_curve
from fedapnea.server.rounds.results import JobResult
from fedapnea.shared.core.arrays import BoolArray, FloatArray
from fedapnea.shared.core.events import MINUTE_S, WINDOW_S, Events, Reference
from fedapnea.shared.evaluation.matching import match_events
from fedapnea.shared.models.detector import THRESHOLD, Detector
from fedapnea.shared.models.prediction import Prediction, SegmentPrediction
from fedapnea.shared.protocol.messages import Teacher
from fedapnea.shared.training.device import choose_device
from fedapnea.simulation.arms.outcome import ExampleNight
from fedapnea.simulation.experiment.trial import Trial, has_input

TEACHER_EVENT_COLUMNS = ["arm", "seed", "record", "subject", "matched", "detected", "reference"]


@dataclass(frozen=True)
class ArmPredictions:
    predictions: list[pd.DataFrame]
    teacher_events: list[tuple[object, ...]]


def evaluate_arm(trial: Trial, arm: str, result: JobResult) -> ArmPredictions:
    """Predict every scored minute of the test nights. The federated arm's teachers are tested too."""
    device = choose_device(trial.sites[0].device)
    tested = ArmPredictions([], [])
    homes = {place.record: place.site for place in trial.fold.places}
    shared = trial.real_sites and arm in ("federated", "centralized")
    at_home = {site.name: _personalised(result, site) for site in trial.sites if shared}
    for night in trial.test:
        own = at_home.get(homes[night.record], result)
        tested.predictions.extend(_test_models(trial, arm, own, night, device))
        if arm == "federated" and night.has_heartbeats:
            _test_teachers(trial, result, night, device, tested)
    return tested


def example_night(trial: Trial, federated: JobResult | None) -> ExampleNight | None:
    """Return the test night whose reference is most evenly mixed, since it has the most to show."""
    nights = [night for night in trial.test if night.has_heartbeats]
    if not (nights and federated):
        return None
    night = min(nights, key=lambda night: abs(_reference(night).apnea.mean() - 0.5))
    events = predict(federated.teacher, night, choose_device(trial.sites[0].device)).events
    udf = udf_curve(events, night.duration_s)
    return ExampleNight(night.record, night.indicators(), events, _reference(night).events, udf)


def _personalised(result: JobResult, site: Site) -> JobResult:
    """Hospitals score differently, so each fits a shared ECG model's calibration to its training people."""
    if (trained := result.models.get("ecg")) is None:
        return result
    own = replace(trained, detector=site.personalise(trained.detector))
    return replace(result, models={**result.models, "ecg": own})


def _test_models(
    trial: Trial, arm: str, result: JobResult, night: Night, device: torch.device
) -> Iterator[pd.DataFrame]:
    for task in trial.job.tasks:
        reference = _reference(night) if task == "ecg" else night.beside_bed(_reference(night))
        starts_s, judged_s = reference.minute_start_s, reference.judged_start_s
        if task not in result.models or not has_input(night, task) or not len(starts_s):
            continue
        detector = result.models[task].detector
        prediction = Predictor(detector.architecture, detector.weights, device)(night)
        probability = detector.calibration.probability(prediction.minutes(judged_s))
        teacher_labels = (
            predict(result.teacher, night, device, judged_s)
            if task == "bcg" and night.has_heartbeats
            else None
        )
        taught = teacher_labels.probability >= THRESHOLD if teacher_labels else None
        yield _rows(trial, night, task, arm, starts_s, probability, reference.apnea, taught)
        if detector.architecture.entry.tied_to_sensor and reference.events is not None:
            yield _window_rows(trial, night, arm, prediction, reference.events, teacher_labels)


def _window_rows(
    trial: Trial,
    night: Night,
    arm: str,
    prediction: Prediction | SegmentPrediction,
    events: Events,
    teacher_labels: TeacherLabels | None,
) -> pd.DataFrame:
    """A windowed student on its own terms: against the UDF of the reference's events."""
    scored = Events.of(night.beside_bed(_reference(night)).minute_start_s, MINUTE_S)
    truth, taught = (
        label_windows(source, night.duration_s, Events.of(), stride_s=trial.job.stride)
        for source in (events, teacher_labels.events if teacher_labels else Events.of())
    )
    keep = scored.covered_s(truth.start_s, WINDOW_S) == WINDOW_S
    starts_s = truth.start_s[keep]
    probability = expit(prediction.at(starts_s + WINDOW_S / 2))
    predicted = taught.label[keep] > 0 if teacher_labels else None
    rows = _rows(trial, night, "bcg-window", arm, starts_s, probability, truth.label[keep] > 0, predicted)
    return rows.assign(duration_s=WINDOW_S)


def _test_teachers(
    trial: Trial, result: JobResult, night: Night, device: torch.device, into: ArmPredictions
) -> None:
    reference = _reference(night)
    teachers: Mapping[str, Teacher] = {"rules": result.rules} | (
        {"learned": result.teacher} if isinstance(result.teacher, Detector) else {}
    )
    for name, teacher in teachers.items():
        teacher_labels = predict(teacher, night, device, reference.judged_start_s)
        into.predictions.append(
            _rows(
                trial,
                night,
                "teacher",
                name,
                reference.minute_start_s,
                teacher_labels.probability,
                reference.apnea,
            )
        )
        if reference.events is not None:
            counts = (
                len(match_events(teacher_labels.events, reference.events)),
                len(teacher_labels.events),
                len(reference.events),
            )
            into.teacher_events.append((name, trial.fold.seed, night.record, night.subject, *counts))


def _rows(
    trial: Trial,
    night: Night,
    task: str,
    arm: str,
    starts_s: FloatArray,
    probability: FloatArray,
    reference: BoolArray,
    teacher: BoolArray | None = None,
) -> pd.DataFrame:
    probability = probability.round(6)  # As written, so that the file alone gives the report's figures.
    return pd.DataFrame(
        {
            "task": task,
            "arm": arm,
            "seed": trial.fold.seed,
            "fold": trial.fold.number,
            "record": night.record,
            "subject": night.subject,
            "start_s": starts_s,
            "duration_s": MINUTE_S,
            "probability": probability,
            "predicted": (probability >= THRESHOLD).astype(np.int8),
            "reference": reference.astype(np.int8),
            "teacher": pd.array(np.full(len(starts_s), None) if teacher is None else teacher, dtype="Int8"),
        }
    )


def _reference(night: Night) -> Reference:
    return cast(Reference, night.reference)  # A night without one is never a test night.
