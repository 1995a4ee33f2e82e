"""One hospital's answers to the server. Nothing here knows of Flower."""

import zlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from client import balancing, lessons
from client.flaws import FLAWLESS, Flaws
from client.inference import Scanner
from client.nights import Night
from client.teacher.calibration import count_rules
from shared.arrays import FloatArray
from shared.balancing import objection
from shared.calibration import count_minutes, no_counts
from shared.detector import Detector
from shared.errors import PolicyError
from shared.events import MINUTE_S
from shared.messages import (
    CountRules,
    Describe,
    Evaluate,
    Evaluation,
    Holdings,
    LearnedTeacher,
    Lesson,
    MinuteCounts,
    Parcel,
    Reply,
    Request,
    RuleCounts,
    Train,
    Update,
)
from shared.models import Task
from shared.models.network import build_network
from shared.rules import RULE_STAGE, count_shape
from shared.training.device import choose_device
from shared.training.examples import LabelledNight
from shared.training.loop import train_round, widened
from shared.training.private import train_privately

Studied = list[tuple[Night, lessons.Material]]


@dataclass(frozen=True)
class Site:
    name: str
    training: Sequence[Night]
    validation: Sequence[Night]
    device: str = "auto"
    min_people: int = field(default=1, kw_only=True)
    """No update and no figure rests on fewer people than this."""
    flaws: Flaws = field(default=FLAWLESS, kw_only=True)
    """Of the training people's labels."""

    def answer(self, request: Parcel[Request]) -> Parcel[Reply]:
        match request.body:
            case Describe():
                return Parcel(self.holdings())
            case CountRules() as question:
                return Parcel(self._count_rules(question))
            case Train() as question:
                return self._train(question, request)
            case Evaluate(lesson=lesson):
                training, validation = (
                    self._count(nights, lesson, request) for nights in (self.training, self.validation)
                )
                return Parcel(Evaluation(training=training, validation=validation))
            case _:
                raise ValueError("Only a deployed site keeps and compares models.")

    def holdings(self) -> Holdings:
        sensors = {night.sensor for night in (*self.training, *self.validation) if night.is_paired}
        return Holdings(
            site=self.name,
            scored_people=len(self._people("ecg")),
            paired_people=len(self._people("bcg")),
            training_minutes=sum(int(night.duration_s // MINUTE_S) for night in self.training),
            sensors=tuple(sorted(filter(None, sensors), key=str)),
            simulated=any(night.simulated for night in (*self.training, *self.validation)),
        )

    def _people(self, task: Task) -> set[str]:
        return {
            night.subject
            for night in self.training
            if (night.is_scored if task == "ecg" else night.is_paired)
        }

    def _count_rules(self, question: CountRules) -> RuleCounts:
        counts = np.zeros(count_shape(question.stage))
        behind: list[set[str]] = [set() for _ in counts]  # Not every night has every indicator.
        for night in self.training:
            if night.is_scored and night.reference:
                own: FloatArray = (
                    night.rule_counts()
                    if question.stage == RULE_STAGE
                    else count_rules(night.indicators(), night.reference, question.stage, question.rules)
                )
                counts += own
                for row in np.flatnonzero(own.reshape(len(own), -1).any(axis=1)):
                    behind[row].add(night.subject)
        counts[[len(people) < self.min_people for people in behind]] = 0
        return RuleCounts(shape=counts.shape, counts=counts.ravel().tolist())

    def _train(self, question: Train, request: Parcel[Request]) -> Parcel[Update]:
        self._check_regimen(question)
        studied, regimen = self._study(self.training, question.lesson, request), question.lesson.regimen
        network = build_network(question.lesson.architecture, request.weights)
        # Sites that drew the same random numbers would all augment alike.
        own_seed = zlib.crc32(f"{question.schedule.seed} {self.name}".encode())
        schedule = question.schedule.model_copy(update={"seed": own_seed})
        device = choose_device(self.device)
        if question.noise is not None:
            people = self._by_person(studied, question.lesson.architecture.entry.task)
            self._check_enough(len(people))
            network.layout = balancing.perturb(network.layout, regimen)
            train_privately(network, people, schedule, question.noise, device)
            # The loss and the counts of examples and of minutes have no noise, and so stay here.
            return Parcel(
                Update(examples=len(people), loss=None, validation=no_counts()), network.export_weights()
            )

        nights, owners = (
            [material.labelled for _, material in studied],
            [night.subject for night, _ in studied],
        )
        self._check_enough(len(set(owners)))
        if regimen.balance == "class-weight":
            nights = balancing.weigh_classes(nights)
        if regimen.resamples and nights:
            sources = [night for night, _ in studied]
            network.layout = balancing.resample(network.layout, nights, sources, question.lesson, own_seed)
        network.layout = balancing.perturb(network.layout, regimen)
        examples = widened(network.layout, nights, schedule, owners, self.min_people)
        loss = train_round(network, nights, schedule, device, examples)
        update = Update(
            examples=sum(len(night.target) for night in nights),
            loss=loss,
            validation=self._count(self.validation if schedule.validates else (), question.lesson, request),
        )
        return Parcel(update, network.export_weights())

    def _by_person(self, studied: Studied, task: Task) -> dict[str, list[LabelledNight]]:
        """Someone without a label is listed too, or the number of people would tell what a teacher found."""
        nights = defaultdict(list)
        for night, material in studied:
            nights[night.subject].append(material.labelled)
        return {person: nights[person] for person in sorted(self._people(task))}

    def _check_regimen(self, question: Train) -> None:
        """The server's own settings refuse the first of these too, but a site need not trust them."""
        model, regimen = question.lesson.architecture.name, question.lesson.regimen
        if reason := objection(model, regimen.balance, regimen.augment, private=question.noise is not None):
            raise PolicyError(f"{reason}.")
        if regimen.resamples and self.min_people > 1:
            raise PolicyError(
                f"it has min_people = {self.min_people}, and cannot tell how many people a round of repeated "
                "or made-up examples rests on. Try --balance class-weight."
            )

    def _check_enough(self, people: int) -> None:
        if 0 < people < self.min_people:
            raise PolicyError(f"its update would rest on fewer than its min_people = {self.min_people}.")

    def _count(self, nights: Sequence[Night], lesson: Lesson, request: Parcel[Request]) -> MinuteCounts:
        studied = self._study(nights, lesson, request)
        people = len({night.subject for night, _ in studied})
        if people < self.min_people:
            return no_counts()
        scan = Scanner(lesson.architecture, request.weights, choose_device(self.device))
        logits = [scan(night).minutes(material.minutes.minute_start_s) for night, material in studied]
        apnea = [material.minutes.apnea for _, material in studied]
        return count_minutes(np.concatenate(logits), np.concatenate(apnea), people)

    def _study(self, nights: Sequence[Night], lesson: Lesson, request: Parcel[Request]) -> Studied:
        """Return the nights that have labels for this lesson, with those labels."""
        model, teacher = lesson.architecture.entry, lesson.teacher
        flaws = self.flaws if nights is self.training else FLAWLESS
        if model.task == "ecg":
            scored = [night for night in nights if night.is_scored]
            studied = [(night, lessons.from_reference(night, model, flaws)) for night in scored]
        elif teacher is None:
            raise ValueError("A student learns only from a teacher, and the server named none.")
        else:
            source = (
                Detector(teacher.architecture, request.teacher_weights, teacher.calibration)
                if isinstance(teacher, LearnedTeacher)
                else teacher
            )
            device = choose_device(self.device)
            studied = [
                (
                    night,
                    lessons.from_teacher(
                        night, model, source, lesson.stride_s, device, lesson.baskets, flaws
                    ),
                )
                for night in nights
                if night.is_paired
            ]
        return [(night, material) for night, material in studied if len(material.labelled.target)]
