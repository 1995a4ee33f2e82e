"""A model's AHI and its interval, fitted on nights that were scored by models which never saw them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fedapnea.client.data.nights import Night
from fedapnea.client.inference.ahi import AhiModel, clinical_ahi, fit_ahi
from fedapnea.client.scoring.model import load_model
from fedapnea.client.scoring.sensors import score_entry
from fedapnea.shared.core.recording import Channels, Entry
from fedapnea.shared.evaluation.ahi import FEWEST_PEOPLE, AhiMapping
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Detector, save_detector

HeldOut = Sequence[tuple[Detector, Sequence[Night]]]


@dataclass(frozen=True)
class AhiFitter:
    entries: Mapping[str, Entry]
    """By record."""
    channels: Channels
    scratch: Path

    def fit(self, task: Task, held_out: HeldOut) -> AhiModel | None:
        """Return None if too few people have a usable night."""
        return fit_ahi(held_out) if task == "ecg" else self._fit_student(held_out)

    def _fit_student(self, held_out: HeldOut) -> AhiMapping | None:
        """Only `score` knows which of a bed's minutes are usable, so the nights are read again."""
        rates: dict[Night, float] = {}
        for detector, nights in held_out:
            save_detector(detector, path := self.scratch / "fold.safetensors")
            model = load_model(path)
            for night in nights:
                scored = score_entry(self.entries[night.record], model, self.channels)
                if scored.usable.any():
                    rates[night] = scored.apnea_minutes_an_hour
        subjects = [night.subject for night in rates]
        if len(set(subjects)) < FEWEST_PEOPLE:
            return None
        return AhiMapping.fit(np.array([*rates.values()]), np.array([*map(clinical_ahi, rates)]), subjects)
