"""An arm's models on a fold's test people: the only place where their references are opened."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import cast

import numpy as np
import pandas as pd
from scipy.special import expit

from fedapnea.client.data.nights import Night
from fedapnea.client.inference.predictor import Predictor
from fedapnea.client.labels.pseudo_labels import TeacherLabels, from_prediction, predict
from fedapnea.client.teacher.udf import label_windows, udf_curve
from fedapnea.server.rounds.results import JobResult
from fedapnea.shared.core.arrays import BoolArray, FloatArray
from fedapnea.shared.core.events import MINUTE_S, WINDOW_S, Events, Reference
from fedapnea.shared.evaluation.matching import match_events
from fedapnea.shared.models.detector import THRESHOLD, Detector
from fedapnea.shared.models.prediction import Prediction, SegmentPrediction
from fedapnea.shared.protocol.messages import Teacher
from fedapnea.shared.training.device import choose_device, deterministic_algorithms
from fedapnea.simulation.arms.outcome import ExampleNight
from fedapnea.simulation.experiment.trial import Trial, has_input

TEACHER_EVENT_COLUMNS = ["arm", "seed", "record", "subject", "matched", "detected", "reference"]


@dataclass(frozen=True)
class ArmPredictions:
    predictions: list[pd.DataFrame]
    teacher_events: list[tuple[object, ...]]


def evaluate_arm(trial: Trial, arm: str, result: JobResult) -> ArmPredictions:
    """Predict every scored minute of the test nights. The federated arm's teachers are tested too."""
    device, tested = choose_device(trial.sites[0].device), ArmPredictions([], [])
    predictor = cache(lambda model: Predictor(model.architecture, model.weights, device))
    models = {task: trained.detector for task, trained in result.models.items()}
    with deterministic_algorithms(trial.sites[0].deterministic):
        # Hospitals score differently, so each fits a shared ECG model's calibration to its training people.
        shared = trial.real_sites and arm in ("federated", "centralized") and "ecg" in models
        at_home = {site.name: site.personalise(models["ecg"]) for site in trial.sites if shared}
        homes = {place.record: place.site for place in trial.fold.places}
        for night in trial.test:
            test = _NightTest(trial, night, result.teacher, predictor)
            for task in trial.job.tasks:
                if task in models and has_input(night, task):
                    personal = at_home.get(homes[night.record]) if task == "ecg" else None
                    tested.predictions.extend(test.model(arm, models[task], personal))
            if arm == "federated" and night.has_heartbeats:
                learned = {"learned": result.teacher} if isinstance(result.teacher, Detector) else {}
                test.teachers({"rules": result.rules, **learned}, tested)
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


class _NightTest:
    """A network reads the night once, though the ECG model is tested as a teacher too."""

    def __init__(
        self, trial: Trial, night: Night, teacher: Teacher, predictor: Callable[[Detector], Predictor]
    ) -> None:
        self._trial, self._night, self._teacher = trial, night, teacher
        self._read = cache(lambda model: predictor(model)(night))

    def model(self, arm: str, detector: Detector, personal: Detector | None) -> Iterator[pd.DataFrame]:
        night, task = self._night, detector.architecture.entry.task
        reference = _reference(night) if task == "ecg" else night.beside_bed(_reference(night))
        starts_s, judged_s = reference.minute_start_s, reference.judged_start_s
        if not len(starts_s):
            return
        prediction = self._read(detector)
        probability = (personal or detector).calibration.probability(prediction.minutes(judged_s))
        labels = self._labels(self._teacher, judged_s) if task == "bcg" and night.has_heartbeats else None
        taught = labels.probability >= THRESHOLD if labels else None
        yield self._rows(task, arm, starts_s, probability, reference.apnea, taught)
        if detector.architecture.entry.tied_to_sensor and reference.events is not None:
            yield self._window_rows(arm, prediction, reference, labels)

    def teachers(self, teachers: Mapping[str, Teacher], into: ArmPredictions) -> None:
        night, reference = self._night, _reference(self._night)
        for name, teacher in teachers.items():
            labels = self._labels(teacher, reference.judged_start_s)
            rows = self._rows("teacher", name, reference.minute_start_s, labels.probability, reference.apnea)
            into.predictions.append(rows)
            if (true := reference.events) is not None:
                counts = len(match_events(labels.events, true)), len(labels.events), len(true)
                into.teacher_events.append(
                    (name, self._trial.fold.seed, night.record, night.subject, *counts)
                )

    def _labels(self, teacher: Teacher, starts_s: FloatArray) -> TeacherLabels:
        if isinstance(teacher, Detector):
            return from_prediction(teacher, self._night, self._read(teacher), starts_s)
        return predict(teacher, self._night, choose_device("cpu"), starts_s)

    def _window_rows(
        self,
        arm: str,
        prediction: Prediction | SegmentPrediction,
        reference: Reference,
        labels: TeacherLabels | None,
    ) -> pd.DataFrame:
        """A windowed student on its own terms: against the UDF of the reference's events."""
        truth, taught = (
            label_windows(source, self._night.duration_s, Events.of(), stride_s=self._trial.job.stride)
            for source in (cast(Events, reference.events), labels.events if labels else Events.of())
        )
        keep = Events.of(reference.minute_start_s, MINUTE_S).covered_s(truth.start_s, WINDOW_S) == WINDOW_S
        starts_s = truth.start_s[keep]
        probability = expit(prediction.at(starts_s + WINDOW_S / 2))
        predicted = taught.label[keep] > 0 if labels else None
        rows = self._rows("bcg-window", arm, starts_s, probability, truth.label[keep] > 0, predicted)
        return rows.assign(duration_s=WINDOW_S)

    def _rows(
        self,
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
                "seed": self._trial.fold.seed,
                "fold": self._trial.fold.number,
                "record": self._night.record,
                "subject": self._night.subject,
                "start_s": starts_s,
                "duration_s": MINUTE_S,
                "probability": probability,
                "predicted": (probability >= THRESHOLD).astype(np.int8),
                "reference": reference.astype(np.int8),
                "teacher": pd.array(
                    np.full(len(starts_s), None) if teacher is None else teacher, dtype="Int8"
                ),
            }
        )


def _reference(night: Night) -> Reference:
    return cast(Reference, night.reference)  # A night without one is never a test night.
