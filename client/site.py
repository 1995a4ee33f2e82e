"""One hospital's answers to the server. Nothing here knows of Flower."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fedapnea.client import balancing
from fedapnea.client.data.nights import Night
from fedapnea.client.inference.predictor import Predictor
from fedapnea.client.labels import targets
from fedapnea.client.labels.personalisation import personalise
from fedapnea.client.labels.transform import IDENTITY, LabelTransform
from fedapnea.client.teacher.calibration import count_rules
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.errors import PolicyError
from fedapnea.shared.core.events import MINUTE_S
from fedapnea.shared.models import ModelEntry, Task
from fedapnea.shared.models.detector import Detector
from fedapnea.shared.models.network import Network, borrow_network
from fedapnea.shared.privacy.noise_shares import own_noise_share
from fedapnea.shared.protocol.balancing import incompatibility
from fedapnea.shared.protocol.messages import (
    CountRules,
    DatasetSummary,
    Describe,
    Evaluate,
    EvaluationCounts,
    LearnedTeacher,
    MinuteCounts,
    Payload,
    Reply,
    Request,
    RuleCounts,
    TaskConfig,
    Train,
    Update,
)
from fedapnea.shared.protocol.rules import CALIBRATION_STAGES, RULE_STAGE, count_shape
from fedapnea.shared.samplers.examples import LabelledNight
from fedapnea.shared.training.calibration import count_minutes, no_counts
from fedapnea.shared.training.device import choose_device, deterministic_algorithms
from fedapnea.shared.training.dp_sgd import train_privately
from fedapnea.shared.training.loop import examples_of_enough_people, train_round

LabelledNights = list[tuple[Night, targets.LabelledData]]


@dataclass(frozen=True)
class Site:
    name: str
    training: Sequence[Night]
    validation: Sequence[Night]
    device: str = "auto"
    deterministic: bool = field(default=False, kw_only=True)
    min_people: int = field(default=1, kw_only=True)
    """No update and no figure rests on fewer people than this."""
    honest_sites: int = field(default=1, kw_only=True)
    """How many of a secure sum's sites it counts on to add their noise, itself included."""
    label_transform: LabelTransform = field(default=IDENTITY, kw_only=True)
    """Of the training people's labels."""
    countable: Callable[[Sequence[Night]], Sequence[Night]] = field(default=list, kw_only=True)
    """Gives those of the nights that one count may cover."""

    def answer(self, request: Payload[Request]) -> Payload[Reply]:
        with deterministic_algorithms(self.deterministic):
            return self._answer(request)

    def _answer(self, request: Payload[Request]) -> Payload[Reply]:
        match request.body:
            case Describe():
                return Payload(self.describe())
            case CountRules() as question:
                return Payload(self._count_rules(question))
            case Train() as question:
                self._check_sampling(question)
                with borrow_network(question.task_config.architecture, request.weights) as network:
                    return self._train(network, question, request)
            case Evaluate(task_config=task_config):
                training, validation = (
                    self._count(nights, task_config, request) for nights in (self.training, self.validation)
                )
                return Payload(EvaluationCounts(training=training, validation=validation))
            case _:
                raise ValueError("Only a deployed site keeps and compares models.")

    def describe(self) -> DatasetSummary:
        sensors = {night.sensor for night in (*self.training, *self.validation) if night.is_paired}
        return DatasetSummary(
            site=self.name,
            scored_people=len(self._people("ecg")),
            paired_people=len(self._people("bcg")),
            training_minutes=sum(int(night.duration_s // MINUTE_S) for night in self.training),
            sensors=tuple(sorted(filter(None, sensors), key=str)),
            simulated=any(night.simulated for night in (*self.training, *self.validation)),
        )

    def personalise(self, detector: Detector) -> Detector:
        """Return an ECG model fitted to how this site scores. The result stays here."""
        nights = [night for night in (*self.training, *self.validation) if night.is_scored]
        return personalise(detector, nights, choose_device(self.device))

    def _people(self, task: Task) -> set[str]:
        return {
            night.subject
            for night in self.training
            if (night.is_scored if task == "ecg" else night.is_paired)
        }

    def _count_rules(self, question: CountRules) -> RuleCounts:
        own: dict[Night, FloatArray] = {
            night: night.rule_counts()
            if question.stage == RULE_STAGE
            else count_rules(night.indicators(), night.reference, question.stage, question.rules)
            for night in self.training
            if night.is_scored and night.reference
        }
        counts = np.zeros(count_shape(question.stage))
        by_indicator = question.stage < CALIBRATION_STAGES - 1
        first = {night: night.rule_counts() for night in own if by_indicator}
        for row in range(len(counts)):  # Not every night has every indicator.
            having = [n for n in own if not by_indicator or own[n][row].any() or first[n][row].any()]
            behind = [night for night in self.countable(having) if own[night][row].any()]
            if len({night.subject for night in behind}) >= self.min_people:
                counts[row] = sum(own[night][row] for night in behind)
        return RuleCounts(shape=counts.shape, counts=counts.ravel().tolist())

    def _train(self, network: Network, question: Train, request: Payload[Request]) -> Payload[Update]:
        labelled, sampling = (
            self._label(self.training, question.task_config, request),
            question.task_config.sampling,
        )
        # Sites that drew the same random numbers would all augment alike.
        own_seed = zlib.crc32(f"{question.schedule.seed} {self.name}".encode())
        schedule = question.schedule.model_copy(update={"seed": own_seed})
        device = choose_device(self.device)
        if question.noise is not None:
            people = self._by_person(labelled, question.task_config.architecture.entry.task)
            self._check_enough(len(people))
            network.sampler = balancing.perturb(network.sampler, sampling)
            share = own_noise_share(request.members, self.honest_sites)
            train_privately(network, people, schedule, question.noise, device, share)
            # The loss and the counts of examples and of minutes have no noise, and so stay here.
            # In a secure sum, others count on this site's noise even if it has nobody left to train on.
            weight = max(len(people), 1) if request.members else len(people)
            update = Update(examples=weight, loss=None, validation=no_counts())
            return Payload(update, network.export_weights())

        self._check_enough(len({night.subject for night, _ in labelled}))
        nights, owners = self._with_auxiliary_labels(labelled, question.task_config.architecture.entry)
        if sampling.balance == "class-weight":
            nights = balancing.weigh_classes(nights)
        if sampling.resamples and nights:
            sources = [night for night, _ in labelled]
            network.sampler = balancing.resample(
                network.sampler, nights, sources, question.task_config, own_seed
            )
        network.sampler = balancing.perturb(network.sampler, sampling)
        examples = examples_of_enough_people(network.sampler, nights, schedule, owners, self.min_people)
        loss = train_round(network, nights, schedule, device, examples)
        update = Update(
            examples=sum(len(night.target) for night in nights),
            loss=loss,
            validation=self._count(
                self.validation if schedule.validates else (), question.task_config, request
            ),
        )
        return Payload(update, network.export_weights())

    def _with_auxiliary_labels(
        self, labelled: LabelledNights, model: ModelEntry
    ) -> tuple[list[LabelledNight], list[str]]:
        """Return the nights to train on and their people, less any kind of label that too few people have."""
        owned = [(night.subject, data.labelled) for night, data in labelled]
        if model.multitask and owned:
            staged = [n for n in self.training if n.has_heartbeats and n.hypnogram and not n.is_scored]
            owned += [(night.subject, targets.from_stages(night, model)) for night in staged]
        if 0 < len({person for person, night in owned if night.events is not None}) < self.min_people:
            owned = [(person, replace(night, events=None)) for person, night in owned]
        if 0 < len({person for person, night in owned if night.hypnogram}) < self.min_people:
            owned = [(person, replace(night, hypnogram=None)) for person, night in owned if len(night.target)]
        return [night for _, night in owned], [person for person, _ in owned]

    def _by_person(self, labelled: LabelledNights, task: Task) -> dict[str, list[LabelledNight]]:
        """Someone without a label is listed too, or the number of people would tell what a teacher found."""
        nights = defaultdict(list)
        for night, data in labelled:
            # Whether anyone has timed events or stages would show in the weights, without noise.
            nights[night.subject].append(replace(data.labelled, events=None, hypnogram=None))
        return {person: nights[person] for person in sorted(self._people(task))}

    def _check_sampling(self, question: Train) -> None:
        """The server's own settings refuse the first of these too, but a site need not trust them."""
        model, sampling = question.task_config.architecture.name, question.task_config.sampling
        if reason := incompatibility(
            model, sampling.balance, sampling.augment, private=question.noise is not None
        ):
            raise PolicyError(f"{reason}.")
        if sampling.resamples and self.min_people > 1:
            raise PolicyError(
                f"it has min_people = {self.min_people}, and cannot tell how many people a round of repeated "
                "or synthetic examples rests on. Try --balance class-weight."
            )

    def _check_enough(self, people: int) -> None:
        if 0 < people < self.min_people:
            raise PolicyError(f"its update would rest on fewer than its min_people = {self.min_people}.")

    def _count(
        self, nights: Sequence[Night], task_config: TaskConfig, request: Payload[Request]
    ) -> MinuteCounts:
        labelled = self._label(nights, task_config, request)
        counted = set(self.countable([night for night, _ in labelled]))
        labelled = [(night, data) for night, data in labelled if night in counted]
        people = len({night.subject for night, _ in labelled})
        if people < self.min_people:
            return no_counts()
        predictor = Predictor(task_config.architecture, request.weights, choose_device(self.device))
        logits = [predictor(night).minutes(data.minutes.minute_start_s) for night, data in labelled]
        apnea = [data.minutes.apnea for _, data in labelled]
        return count_minutes(np.concatenate(logits), np.concatenate(apnea), people)

    def _label(
        self, nights: Sequence[Night], task_config: TaskConfig, request: Payload[Request]
    ) -> LabelledNights:
        """Return the nights that have labels for this task, with those labels."""
        model, teacher = task_config.architecture.entry, task_config.teacher
        label_transform = self.label_transform if nights is self.training else IDENTITY
        if model.task == "ecg":
            scored = [night for night in nights if night.is_scored]
            labelled = [(night, targets.from_reference(night, model, label_transform)) for night in scored]
        elif teacher is None:
            raise ValueError("A student learns only from a teacher, and the server named none.")
        else:
            source = (
                Detector(teacher.architecture, request.teacher_weights, teacher.calibration)
                if isinstance(teacher, LearnedTeacher)
                else teacher
            )
            device = choose_device(self.device)
            labelled = [
                (
                    night,
                    targets.from_teacher(
                        night,
                        model,
                        source,
                        task_config.stride_s,
                        device,
                        task_config.baskets,
                        label_transform,
                    ),
                )
                for night in nights
                if night.is_paired
            ]
        return [(night, data) for night, data in labelled if len(data.labelled.target)]
