"""Training one model, round by round."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from fedapnea.server.rounds.consortium import (
    Answers,
    Consortium,
    OpenConsortium,
    R,
    SiteError,
    SitesGoneError,
    collect,
)
from fedapnea.server.rounds.protection import fewest_votes
from fedapnea.server.rounds.results import CurvePoint, Rejection, RoundListener, Trained, no_listener
from fedapnea.server.rounds.sampling import draw_sites
from fedapnea.server.rounds.screening import Screen
from fedapnea.server.rounds.state import Checkpointer, ModelState
from fedapnea.server.strategies import cap_update, find_strategy
from fedapnea.server.strategies.inputs import OptimizerConfig
from fedapnea.shared.core.progress import Progress, no_progress
from fedapnea.shared.evaluation.metrics import roc_auc
from fedapnea.shared.models.detector import Architecture, Calibration, Detector, Weights
from fedapnea.shared.models.network import build_network
from fedapnea.shared.protocol.messages import (
    Evaluate,
    EvaluationCounts,
    LearnedTeacher,
    MinuteCounts,
    Noise,
    Payload,
    Schedule,
    Summable,
    TaskConfig,
    Teacher,
    Train,
    Update,
)
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.shared.training.calibration import accuracy, add_counts, log_loss, minutes_in, no_counts
from fedapnea.shared.training.fine_tuning import RATE_SCALE
from fedapnea.shared.training.loop import learning_rate
from fedapnea.shared.training.output_layer import adam_rate, descent_rate

_PRIVATE_RATE_SCALE = 4  # Noise shortens the steps of the server's Adam. A site's own keep their length.
_MOST_UNDONE = 5  # Rounds in a row.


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
    members: Callable[[], Sequence[str]] | None = None
    """Where sites come and go, this gives those of the moment in place of `sites`."""
    start_calibration: Calibration | None = None
    """That of `start`, which a private model keeps, since it cannot be calibrated."""
    people: Sequence[int] = ()
    """At each of `sites`. They set how far a private model may move from `start`."""


def train_model(
    consortium: Consortium,
    plan: TrainingPlan,
    settings: JobSettings,
    progress: Progress = no_progress,
    checkpointer: Checkpointer | None = None,
    on_round: RoundListener = no_listener,
) -> Trained:
    """Train the rounds that `checkpointer` does not hold yet, and save it after each.

    If its sites are revoked, the model is returned as it stands, with a short curve and no calibration.
    """
    checkpointer, task = checkpointer or Checkpointer(), plan.architecture.entry.task
    training = _Training(consortium, plan, settings, checkpointer, on_round)
    state, undone = training.state, 0
    with suppress(SitesGoneError):
        for number in range(len(state.curve) + 1, settings.rounds + 1):
            undone = 0 if training.run_round(number) else undone + 1
            checkpointer.save()
            progress(task, number, settings.rounds)
            if undone >= min(_MOST_UNDONE, settings.rounds):
                raise SiteError(
                    f"The last {undone} rounds of the {task.upper()} model were undone. "
                    f"{state.rejected[-1].sentence()} Revoke the faulty site; without "
                    "--secure-aggregation, it is named."
                )
        if state.calibration is None:
            state.calibration = training.calibrate()
            checkpointer.save()
    detector = Detector(plan.architecture, state.weights, state.calibration or Calibration())
    return Trained(detector, tuple(state.curve), state.seconds, state.bytes_sent, tuple(state.rejected))


class _Training:
    def __init__(
        self,
        consortium: Consortium,
        plan: TrainingPlan,
        settings: JobSettings,
        checkpointer: Checkpointer,
        on_round: RoundListener,
    ) -> None:
        self._consortium, self._plan, self._settings = consortium, plan, settings
        self._on_round = partial(on_round, task := plan.architecture.entry.task)
        self._members = plan.members or (lambda: plan.sites)
        self._noise = plan.noise and plan.noise.model_copy(update={"output_only": plan.start is not None})
        self._strategy = find_strategy(settings.strategy)
        self._task_config, self._teacher_weights = _task_config(plan, settings)
        self._network = network = build_network(plan.architecture, seed=settings.seed)
        if isinstance(plan.teacher, Detector):
            network.start_from(plan.teacher)
        parameters = network.named_parameters(remove_duplicate=False)  # A plug-in may tie and freeze weights.
        self._trainable = [name for name, parameter in parameters if parameter.requires_grad]
        self.state = checkpointer.state.models.setdefault(
            task, ModelState(plan.start or network.export_weights())
        )
        self.state.architecture = plan.architecture
        # A file forgets the order of the layers, and a strategy's memory depends on it.
        self.state.weights = {name: self.state.weights[name] for name in network.state_dict()}

    def run_round(self, number: int) -> bool:
        """Return whether the round moved the model. One that is undone still counts: its noise is spent."""
        state, schedule = self.state, self._schedule(number)
        question = Train(task_config=self._task_config, schedule=schedule, noise=self._noise)
        answers = self._collect(question, draw_sites(self._members(), self._settings, number), Update)
        if not any(reply.body.examples for reply in answers.replies):
            names = ", ".join(answers.sites)
            raise SiteError(f"No usable signal is left to train on at {names}. See `fedapnea inspect`.")
        screen = Screen(self._network, state.weights, self._trainable, schedule, self._noise)
        screened = self._screen_mean if self._settings.secure_aggregation else self._screen_each
        accepted = screened(answers, screen)
        updates = [reply.body for reply in accepted.replies]
        if updates:
            state.weights = self._strategy.aggregate(
                state.weights,
                [reply.weights for reply in accepted.replies],
                [update.examples for update in updates],
                set(self._trainable),
                state.memory,
                OptimizerConfig(learning_rate(self._network, schedule), self._network.weight_decay),
            )
        self._complete_last_round(add_counts([no_counts(), *(update.validation for update in updates)]))
        state.curve.append(CurvePoint(number, _mean_loss(updates), None, None))
        state.attendance.append(list(accepted.sites))
        return bool(updates)

    def calibrate(self) -> Calibration:
        if self._noise:  # The counts that calibrate a model have no noise.
            self._complete_last_round(no_counts())
            return self._plan.start_calibration or Calibration()
        final = self._collect(
            Evaluate(task_config=self._task_config), self._members(), EvaluationCounts
        ).replies
        self._complete_last_round(add_counts(reply.body.validation for reply in final))
        return self._strategy.calibrate([reply.body for reply in final])

    def _schedule(self, number: int) -> Schedule:
        settings, strategy = self._settings, self._strategy
        return Schedule(
            round=number,
            rounds=settings.rounds,
            epochs=self._plan.epochs,
            learning_rate=settings.learning_rate or self._usual_rate(),
            proximal_mu=settings.proximal_mu if strategy.proximal else 0.0,
            plain_steps=strategy.plain_steps,
            seed=settings.seed,
        )

    def _usual_rate(self) -> float | None:
        """None stands for the network's own."""
        if self._noise and self._noise.output_only:
            if self._strategy.plain_steps:
                return adam_rate(self._network)
            return descent_rate(self._network, self._noise, self._settings.rounds, self._plan.people)
        if self._plan.start is not None:
            return RATE_SCALE * self._network.learning_rate
        if self._noise and self._strategy.plain_steps:
            return _PRIVATE_RATE_SCALE * self._network.learning_rate
        return None

    def _collect(self, question: Summable, sites: Sequence[str], expect: type[R]) -> Answers[R]:
        request = Payload(question, self.state.weights, self._teacher_weights)
        with _metered(self._consortium, self.state):
            return collect(self._consortium, request, sites, expect, secure=self._settings.secure_aggregation)

    def _screen_each(self, answers: Answers[Update], screen: Screen) -> Answers[Update]:
        """An impossible update is left out or, where the job expects faulty sites, shortened."""
        start, cap, accepted = self.state.weights, self._settings.max_update_norm, {}
        tolerant = self._strategy.needs_single_updates or cap is not None
        for site, reply, limit in zip(
            answers.sites, answers.replies, screen.limits(answers.replies), strict=True
        ):
            weights = reply.weights
            if (length := screen.length(reply)) > limit:
                fate = "shortened" if tolerant else "left out"
                self._reject(site, f"update was {fate}: {_too_long(length, limit)}")
                if not tolerant:
                    continue
                weights = cap_update(start, weights, limit)
            accepted[site] = Payload(reply.body, cap_update(start, weights, cap))
        votes, needed = (
            sum(reply.body.examples > 0 for reply in accepted.values()),
            fewest_votes(self._settings),
        )
        if votes < needed:
            if needed > 1:
                self._reject(None, f"only {votes} sites had examples, and the strategy needs {needed}")
            accepted = {}
        return Answers(list(accepted), list(accepted.values()))

    def _screen_mean(self, answers: Answers[Update], screen: Screen) -> Answers[Update]:
        (mean,), state = answers.replies, self.state
        length = screen.length(mean)
        if length > (limit := screen.limit_of_mean(mean.body, len(answers.sites), state.longest_mean)):
            whose = ", ".join(answers.sites)
            self._reject(None, f"the mean of {whose} was impossible: {_too_long(length, limit)}")
            return Answers([], [])
        state.longest_mean = max(state.longest_mean, length)
        return answers

    def _reject(self, site: str | None, reason: str) -> None:
        is_first = all(earlier.site != site for earlier in self.state.rejected)
        self.state.rejected.append(rejection := Rejection(len(self.state.curve) + 1, site, reason))
        if isinstance(self._consortium, OpenConsortium) and (is_first or site is None):
            self._consortium.notify(rejection.sentence())

    def _complete_last_round(self, validation: MinuteCounts) -> None:
        if curve := self.state.curve:
            curve[-1] = _validated(curve[-1], validation)
            self._on_round(curve[-1])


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


def _too_long(length: float, limit: float) -> str:
    return f"its length was {length:.3g}, and honest training gives at most {limit:.3g}"
