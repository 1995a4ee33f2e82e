"""The runs behind the shipped model and its figures. Each public data set is one hospital, and one site."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fedapnea.client.data.nights import Night
from fedapnea.client.site import Site
from fedapnea.server.rounds.training import TrainingPlan, train_model
from fedapnea.shared.core.progress import Progress
from fedapnea.shared.models.detector import Architecture, Detector, load_detector, save_detector
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.simulation.arms.training import InProcessConsortium

Hospitals = Mapping[str, Sequence[Night]]

FOLDS = 3
RECIPE = JobSettings(tasks=("ecg",), ecg_model="multitask", strategy="fedadam", rounds=200, epochs=0.04)


@dataclass(frozen=True)
class HeldOutNights:
    """A model, and nights of one hospital whose people it never saw."""

    arm: str
    hospital: str
    fold: int | None
    detector: Detector
    nights: Sequence[Night]


@dataclass(frozen=True)
class Trainer:
    """Keeps each model in `folder`, so that a stopped run goes on where it was."""

    folder: Path
    progress: Progress
    settings: JobSettings = RECIPE

    def train(self, name: str, hospitals: Hospitals, model: str | None = None) -> Detector:
        """The sites run in this process, which gives the weights that Flower's engine does."""
        path = self.folder / f"{name}.safetensors"
        if not path.exists():
            sites = InProcessConsortium(
                *(Site(site, nights, (), "cpu") for site, nights in hospitals.items())
            )
            architecture = Architecture(name=model or self.settings.ecg_model)
            plan = TrainingPlan(architecture, sorted(hospitals), self.settings.epochs_for(0))
            trained = train_model(sites, plan, self.settings, lambda _, *done: self.progress(name, *done))
            save_detector(trained.detector, path)
        return load_detector(path)


def split(hospitals: Hospitals, fold: int) -> tuple[Hospitals, Hospitals]:
    """Return the training and the test nights. People are dealt in the order of their share of apnea."""
    training, test = {}, {}
    for name, nights in hospitals.items():
        people = sorted(
            {n.subject for n in nights}, key=lambda person: (_apnea_share(person, nights), person)
        )
        held_out = set(people[fold - 1 :: FOLDS])
        training[name] = [night for night in nights if night.subject not in held_out]
        test[name] = [night for night in nights if night.subject in held_out]
    return training, test


def federated_tests(hospitals: Hospitals, trainer: Trainer) -> Iterator[HeldOutNights]:
    for fold in range(1, FOLDS + 1):
        training, test = split(hospitals, fold)
        detector = trainer.train(f"federated-{fold}", training)
        yield from (HeldOutNights("federated", name, fold, detector, nights) for name, nights in test.items())


def comparison_tests(hospitals: Hospitals, trainer: Trainer) -> Iterator[HeldOutNights]:
    """Yield every arm but the federated one. All pass over each training minute equally often."""
    for fold in range(1, FOLDS + 1):
        training, test = split(hospitals, fold)
        federated = trainer.train(f"federated-{fold}", training)
        pooled = trainer.train(f"pooled-{fold}", {"pooled": [n for own in training.values() for n in own]})
        linear = trainer.train(f"linear-{fold}", training, "linear")
        for name, own in training.items():
            models = {
                "personalised": Site(name, own, (), "cpu").personalise(federated),
                "pooled": pooled,
                "own": trainer.train(f"{name}-{fold}", {name: own}),
                "linear": linear,
            }
            yield from (
                HeldOutNights(arm, name, fold, detector, test[name]) for arm, detector in models.items()
            )
    for name, nights in hospitals.items():
        others = {other: own for other, own in hospitals.items() if other != name}
        yield HeldOutNights("left-out", name, None, trainer.train(f"without-{name}", others), nights)


def _apnea_share(person: str, nights: Sequence[Night]) -> float:
    labels = [night.reference.apnea for night in nights if night.subject == person and night.reference]
    return float(np.concatenate(labels).mean())
