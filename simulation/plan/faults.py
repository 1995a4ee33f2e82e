"""Sites that go wrong in ways that no check of a message can see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from client.lessons import Material
from client.nights import Night
from client.site import Site, Studied
from shared.messages import Lesson, Parcel, Reply, Request
from simulation.plan.settings import SimulationSettings


@dataclass(frozen=True)
class FlippingSite(Site):
    """Has apnea and normal the wrong way round, for the ECG model and the student alike."""

    def _study(self, nights: Sequence[Night], lesson: Lesson, request: Parcel[Request]) -> Studied:
        return [(night, _flipped(material)) for night, material in super()._study(nights, lesson, request)]


@dataclass(frozen=True)
class ScalingSite(Site):
    """Trains properly, and then multiplies its change to the weights."""

    factor: float = 1.0

    def answer(self, request: Parcel[Request]) -> Parcel[Reply]:
        reply = super().answer(request)
        weights = dict(reply.weights)
        for name, new in reply.weights.items():
            if np.issubdtype(new.dtype, np.floating):
                old = request.weights[name]
                weights[name] = np.asarray(old + self.factor * (new - old), new.dtype)
        return replace(reply, weights=weights)


def with_faults(sites: Sequence[Site], settings: SimulationSettings) -> tuple[Site, ...]:
    """Make the first sites faulty. They are the ones that keep their references under `--labelled-sites`."""
    faulty = [
        FlippingSite(**vars(site))
        if settings.fault == "flip"
        else ScalingSite(**vars(site), factor=settings.fault_scale)
        for site in sites[: settings.faulty_sites]
    ]
    return (*faulty, *sites[len(faulty) :])


def _flipped(material: Material) -> Material:
    return replace(
        material,
        labelled=replace(material.labelled, target=1 - material.labelled.target),
        minutes=replace(material.minutes, apnea=~material.minutes.apnea),
    )
