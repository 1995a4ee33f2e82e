"""Training one model, round by round."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from server.consortium import Consortium, SiteError, collect
from server.results import CurvePoint, Trained
from server.sampling import draw_sites
from server.state import Journal, ModelState
from server.strategies import cap_update, find_strategy
from server.strategies.turn import Pace
from shared.calibration import accuracy, add_counts, log_loss, minutes_in
from shared.detector import Architecture, Calibration, Detector, Weights
from shared.messages import (
    Evaluate,
    Evaluation,
    LearnedTeacher,
    Lesson,
    MinuteCounts,
    Noise,
    Parcel,
    Schedule,
    Teacher,
    Train,
    Update,
)
from shared.models.network import build_network
from shared.progress import Progress, no_progress
from shared.settings import JobSettings
from shared.training.loop import learning_rate

_PRIVATE_PACE = 4  # Noise shortens the steps of the server's Adam. A site's own steps keep their length.


@dataclass(frozen=True)
class Course:
    """A model to train, the sites that train it, and its teacher if it is a student."""

    architecture: Architecture
    sites: Sequence[str]
    epochs: float
    teacher: Teacher | None = None
    start: Weights | None = None
    """By default, the weights that the seed gives."""
    noise: Noise | None = None


def train_model(
    consortium: Consortium,
    course: Course,
    settings: JobSettings,
    progress: Progress = no_progress,
    journal: Journal | None = None,
) -> Trained:
    """Train the rounds that `journal` does not hold yet, and save it after each."""
    journal, task = journal or Journal(), course.architecture.entry.task
    strategy, secure = find_strategy(settings.strategy), settings.secure_aggregation
    lesson, teacher_weights = _lesson(course, settings)
    network = build_network(course.architecture, seed=settings.seed)
    trainable = {name for name, _ in network.named_parameters()}
    state = journal.state.models.setdefault(task, ModelState(course.start or network.export_weights()))
    # A file forgets the order of the layers, and a strategy's memory depends on it.
    state.weights = {name: state.weights[name] for name in network.state_dict()}
    quickened = course.noise and strategy.plain_steps
    rate = settings.learning_rate or (_PRIVATE_PACE * network.learning_rate if quickened else None)

    for number in range(len(state.curve) + 1, settings.rounds + 1):
        schedule = Schedule(
            round=number,
            rounds=settings.rounds,
            epochs=course.epochs,
            learning_rate=rate,
            proximal_mu=settings.proximal_mu if strategy.proximal else 0.0,
            plain_steps=strategy.plain_steps,
            seed=settings.seed,
        )
        request = Parcel(
            Train(lesson=lesson, schedule=schedule, noise=course.noise), state.weights, teacher_weights
        )
        with _metered(consortium, state):
            sites = draw_sites(course.sites, settings, number)
            answers = collect(consortium, request, sites, Update, secure=secure)
        updates = [reply.body for reply in answers.replies]
        examples = [update.examples for update in updates]
        if not any(examples):
            names = ", ".join(answers.sites)
            raise SiteError(f"No usable signal is left to train on at {names}. See `fedapnea inspect`.")
        trained = [
            cap_update(state.weights, reply.weights, settings.max_update_norm) for reply in answers.replies
        ]
        pace = Pace(learning_rate(network, schedule), network.weight_decay)
        state.weights = strategy.aggregate(state.weights, trained, examples, trainable, state.memory, pace)
        _validate_last_round(state, add_counts(update.validation for update in updates))
        state.curve.append(CurvePoint(number, _mean_loss(updates), None, None))
        state.attendance.append(list(answers.sites))
        journal.save()
        progress(task, number, settings.rounds)

    if state.calibration is None and course.noise:  # The counts that calibrate a model have no noise.
        state.calibration = Calibration()
        journal.save()
    if state.calibration is None:
        with _metered(consortium, state):
            question = Parcel(Evaluate(lesson=lesson), state.weights, teacher_weights)
            final = collect(consortium, question, course.sites, Evaluation, secure=secure).replies
        _validate_last_round(state, add_counts(reply.body.validation for reply in final))
        state.calibration = strategy.calibrate([reply.body for reply in final])
        journal.save()
    detector = Detector(course.architecture, state.weights, state.calibration)
    return Trained(detector, tuple(state.curve), state.seconds, state.bytes_sent)


def _lesson(course: Course, settings: JobSettings) -> tuple[Lesson, Weights]:
    teacher, architecture = course.teacher, course.architecture
    if teacher is None:
        return Lesson(architecture=architecture, regimen=settings.regimen), {}
    taught = partial(Lesson, architecture=architecture, stride_s=settings.stride, baskets=settings.baskets)
    if not isinstance(teacher, Detector):
        return taught(teacher=teacher), {}
    learned = LearnedTeacher(architecture=teacher.architecture, calibration=teacher.calibration)
    return taught(teacher=learned), teacher.weights


@contextmanager
def _metered(consortium: Consortium, state: ModelState) -> Iterator[None]:
    started, bytes_before = time.monotonic(), consortium.bytes_sent
    yield
    state.seconds += time.monotonic() - started
    state.bytes_sent += consortium.bytes_sent - bytes_before


def _mean_loss(updates: Sequence[Update]) -> float | None:
    known = [
        (update.loss, update.examples) for update in updates if update.loss is not None and update.examples
    ]
    return float(np.average([loss for loss, _ in known], weights=[n for _, n in known])) if known else None


def _validate_last_round(state: ModelState, validation: MinuteCounts) -> None:
    if state.curve and minutes_in(validation):
        state.curve[-1] = replace(
            state.curve[-1], validation_loss=log_loss(validation), validation_accuracy=accuracy(validation)
        )
