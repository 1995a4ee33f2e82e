"""Sites that go wrong in ways that no check of a message can see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fedapnea.client.data.nights import Night
from fedapnea.client.labels.targets import LabelledData
from fedapnea.client.site import LabelledNights, Site
from fedapnea.shared.protocol.messages import Payload, Reply, Request, TaskConfig
from fedapnea.simulation.config.settings import SimulationSettings


@dataclass(frozen=True)
class FlippingSite(Site):
    """Has apnea and normal the wrong way round, for the ECG model and the student alike."""

    def _label(
        self, nights: Sequence[Night], task_config: TaskConfig, request: Payload[Request]
    ) -> LabelledNights:
        return [(night, _flipped(data)) for night, data in super()._label(nights, task_config, request)]


@dataclass(frozen=True)
class ScalingSite(Site):
    """Trains properly, and then multiplies its change to the weights."""

    factor: float = 1.0

    def answer(self, request: Payload[Request]) -> Payload[Reply]:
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


def _flipped(data: LabelledData) -> LabelledData:
    return replace(
        data,
        labelled=replace(data.labelled, target=1 - data.labelled.target),
        minutes=replace(data.minutes, apnea=~data.minutes.apnea),
    )
