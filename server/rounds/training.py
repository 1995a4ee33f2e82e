"""Training one model, round by round."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from fedapnea.server.rounds.consortium import Consortium, SiteError, collect
from fedapnea.server.rounds.results import CurvePoint, RoundListener, Trained, no_listener
from fedapnea.server.rounds.sampling import draw_sites
from fedapnea.server.rounds.state import Checkpointer, ModelState
from fedapnea.server.strategies import cap_update, find_strategy
from fedapnea.server.strategies.inputs import OptimizerConfig
from fedapnea.shared.core.progress import Progress, no_progress
from fedapnea.shared.evaluation.metrics import roc_auc
from fedapnea.shared.models.detector import Architecture, Calibration, Detector, Weights
from fedapnea.shared.models.network import build_network
from fedapnea.shared.protocol.messages import (
    Evaluate,
    Evaluation,
    LearnedTeacher,
    MinuteCounts,
    Noise,
    Payload,
    Schedule,
    TaskConfig,
    Teacher,
    Train,
    Update,
)
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.shared.training.calibration import accuracy, add_counts, log_loss, minutes_in, no_counts
from fedapnea.shared.training.loop import learning_rate

_PRIVATE_RATE_SCALE = (
    4  # Noise shortens the steps of the server's Adam. A site's own steps keep their length.
)


@dataclass(frozen=True)
class TrainingPlan:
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
    plan: TrainingPlan,
    settings: JobSettings,
    progress: Progress = no_progress,
    checkpointer: Checkpointer | None = None,
    on_round: RoundListener = no_listener,
) -> Trained:
    """Train the rounds that `checkpointer` does not hold yet, and save it after each."""
    checkpointer, task = checkpointer or Checkpointer(), plan.architecture.entry.task
    strategy, secure = find_strategy(settings.strategy), settings.secure_aggregation
    task_config, teacher_weights = _task_config(plan, settings)
    network = build_network(plan.architecture, seed=settings.seed)
    trainable = {name for name, _ in network.named_parameters()}
    state = checkpointer.state.models.setdefault(task, ModelState(plan.start or network.export_weights()))
    # A file forgets the order of the layers, and a strategy's memory depends on it.
    state.weights = {name: state.weights[name] for name in network.state_dict()}
    quickened = plan.noise and strategy.plain_steps
    rate = settings.learning_rate or (_PRIVATE_RATE_SCALE * network.learning_rate if quickened else None)

    def complete_last_round(validation: MinuteCounts) -> None:
        if state.curve:
            state.curve[-1] = _validated(state.curve[-1], validation)
            on_round(task, state.curve[-1])

    for number in range(len(state.curve) + 1, settings.rounds + 1):
        schedule = Schedule(
            round=number,
            rounds=settings.rounds,
            epochs=plan.epochs,
            learning_rate=rate,
            proximal_mu=settings.proximal_mu if strategy.proximal else 0.0,
            plain_steps=strategy.plain_steps,
            seed=settings.seed,
        )
        request = Payload(
            Train(task_config=task_config, schedule=schedule, noise=plan.noise),
            state.weights,
            teacher_weights,
        )
        with _metered(consortium, state):
            sites = draw_sites(plan.sites, settings, number)
            answers = collect(consortium, request, sites, Update, secure=secure)
        updates = [reply.body for reply in answers.replies]
        examples = [update.examples for update in updates]
        if not any(examples):
            names = ", ".join(answers.sites)
            raise SiteError(f"No usable signal is left to train on at {names}. See `fedapnea inspect`.")
        trained = [
            cap_update(state.weights, reply.weights, settings.max_update_norm) for reply in answers.replies
        ]
        optimizer = OptimizerConfig(learning_rate(network, schedule), network.weight_decay)
        state.weights = strategy.aggregate(
            state.weights, trained, examples, trainable, state.memory, optimizer
        )
        complete_last_round(add_counts(update.validation for update in updates))
        state.curve.append(CurvePoint(number, _mean_loss(updates), None, None))
        state.attendance.append(list(answers.sites))
        checkpointer.save()
        progress(task, number, settings.rounds)

    if state.calibration is None and plan.noise:  # The counts that calibrate a model have no noise.
        complete_last_round(no_counts())
        state.calibration = Calibration()
        checkpointer.save()
    if state.calibration is None:
        with _metered(consortium, state):
            question = Payload(Evaluate(task_config=task_config), state.weights, teacher_weights)
            final = collect(consortium, question, plan.sites, Evaluation, secure=secure).replies
        complete_last_round(add_counts(reply.body.validation for reply in final))
        state.calibration = strategy.calibrate([reply.body for reply in final])
        checkpointer.save()
    detector = Detector(plan.architecture, state.weights, state.calibration)
    return Trained(detector, tuple(state.curve), state.seconds, state.bytes_sent)


def _task_config(plan: TrainingPlan, settings: JobSettings) -> tuple[TaskConfig, Weights]:
    teacher, architecture = plan.teacher, plan.architecture
    if teacher is None:
        return TaskConfig(architecture=architecture, sampling=settings.sampling), {}
    taught = partial(
        TaskConfig, architecture=architecture, stride_s=settings.stride, baskets=settings.baskets
    )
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


def _validated(point: CurvePoint, counts: MinuteCounts) -> CurvePoint:
    if not minutes_in(counts):
        return point
    classes = np.array([counts.normal, counts.apnea], np.float64)
    auc = roc_auc(*classes) if classes.any(axis=1).all() else None
    return CurvePoint(point.round, point.training_loss, log_loss(counts), accuracy(counts), auc)
