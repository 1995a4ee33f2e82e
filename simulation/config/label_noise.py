"""Noise that a simulation adds to a site's training labels, to learn its cost."""

import zlib
from dataclasses import dataclass

import numpy as np

from fedapnea.client.labels.transform import LabelTransform
from fedapnea.shared.core.arrays import BoolArray, FloatArray, IntArray
from fedapnea.shared.core.events import Events


@dataclass(frozen=True)
class LabelNoise(LabelTransform):
    """A night's noise follows from its name and the seed, so every arm meets the same noise."""

    apnea_labels: float = 1.0
    """The share of a reference's apnea minutes that keep their label. The others have none."""
    wrong_labels: float = 0.0
    """The share of a student's windows whose label is turned round."""
    timing_error_s: float = 0.0
    """Each of the teacher's events is moved by up to this much, either way."""
    seed: int = 0

    def kept_minutes(self, record: str, apnea: BoolArray) -> BoolArray:
        return ~apnea | self._draw(record, apnea, self.apnea_labels)

    def counted_minutes(self, apnea: BoolArray) -> IntArray:
        """Kept apnea minutes count for the dropped ones too, or calibration would take apnea to be rare."""
        stand_ins = np.resize(np.flatnonzero(apnea), round(apnea.sum() * (1 / self.apnea_labels - 1)))
        return np.r_[np.arange(len(apnea)), stand_ins]

    def apply_to_targets(self, record: str, targets: FloatArray) -> FloatArray:
        flipped = self._draw(record, np.ones(len(targets), dtype=bool), self.wrong_labels)
        return np.where(flipped, 1 - targets, targets)

    def apply_to_events(self, record: str, events: Events) -> Events:
        errors_s = self.timing_error_s * self._rng(record, 1).uniform(-1, 1, len(events))
        return Events.of(events.start_s + errors_s, events.duration_s, events.confidence)

    def _draw(self, record: str, among: BoolArray, share: float) -> BoolArray:
        """Choose that share of every night, rounded at random. A smaller share is part of a larger one."""
        rng, chosen = self._rng(record, 0), np.zeros_like(among)
        candidates = rng.permutation(np.flatnonzero(among))
        chosen[candidates[: int(share * len(candidates) + rng.random())]] = True
        return chosen

    def _rng(self, record: str, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(ascii(record).encode()), purpose])
