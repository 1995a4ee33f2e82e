"""Testing the federation's models, and the site's own, on the people whom the site held out."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

import numpy as np
import torch

from fedapnea.client.data.nights import Night
from fedapnea.client.inference.predictor import Predictor
from fedapnea.client.labels.pseudo_labels import predict
from fedapnea.client.node.policy.disclosure import Countable
from fedapnea.shared.core.events import Reference
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import THRESHOLD, Detector
from fedapnea.shared.protocol.messages import Comparison, HeldOutCounts, MinuteCounts, Teacher
from fedapnea.shared.training.calibration import count_minutes

Models = Mapping[Task, Detector]
_Labelled = dict[Night, Reference]


def compare_models(
    nights: Mapping[Task, Sequence[Night]],
    federated: Models,
    local: Models,
    teacher: Teacher,
    device: torch.device,
    countable: Countable = list,
) -> Comparison:
    """Every labelled minute counts, noisy ones too."""
    outcomes = [
        HeldOutCounts(
            task=task,
            against=against,
            federated=_count(federated[task], labelled, device),
            local=_count(local[task], labelled, device) if task in local else None,
        )
        for task in nights
        for against, everyone in _labels(task, nights[task], teacher, device)
        if (labelled := {night: everyone[night] for night in countable(list(everyone))})
    ]
    simulated = any(night.simulated for own in nights.values() for night in own)
    return Comparison(outcomes=tuple(outcomes), simulated=simulated)


def _labels(
    task: Task, nights: Sequence[Night], teacher: Teacher, device: torch.device
) -> Iterator[tuple[Literal["reference", "teacher"], _Labelled]]:
    readable = [night for night in nights if (night.has_heartbeats if task == "ecg" else night.sensor)]
    yield "reference", _recorded(task, {night: night.reference for night in readable if night.reference})
    if task == "bcg":
        pseudo_labels = [(night, predict(teacher, night, device)) for night in readable if night.is_paired]
        taught = {
            night: Reference(v.minute_start_s, v.probability >= THRESHOLD) for night, v in pseudo_labels
        }
        yield "teacher", _recorded(task, taught)


def _recorded(task: Task, labelled: _Labelled) -> _Labelled:
    cut = {night: own if task == "ecg" else night.beside_bed(own) for night, own in labelled.items()}
    return {night: minutes for night, minutes in cut.items() if len(minutes.apnea)}


def _count(model: Detector, labelled: _Labelled, device: torch.device) -> MinuteCounts:
    predictor = Predictor(model.architecture, model.weights, device)
    logits = np.concatenate([predictor(night).minutes(labelled[night].judged_start_s) for night in labelled])
    return count_minutes(
        model.calibration.slope * (logits - model.calibration.offset),
        np.concatenate([labels.apnea for labels in labelled.values()]),
        people=len({night.subject for night in labelled}),
    )
