"""How well a bed feels the heart and the breath in each posture."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from fedapnea.shared.core.arrays import BoolArray, FloatArray
from fedapnea.shared.core.events import Events
from fedapnea.simulation.synthetic.waves import log_uniform

POOR_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class Coupling:
    """One value for each posture, against the bed's usual heartbeat or breath."""

    beat: FloatArray
    breath: FloatArray
    breath_noise: FloatArray
    """The RMS of vibration that comes and goes with each breath."""

    @classmethod
    def even(cls, postures: int) -> Coupling:
        return cls(np.ones(postures), np.ones(postures), np.zeros(postures))

    @classmethod
    def draw(cls, rng: Generator, postures: int) -> Coupling:
        """A posture shows the heartbeat and little breathing, or breathing that all but drowns the beat."""
        poor: BoolArray = rng.random(postures) < POOR_SHARE

        def between(low: float, high: float) -> FloatArray:
            return log_uniform(rng, (low, high), postures)

        return cls(
            beat=np.where(poor, between(0.3, 1), 1),
            breath=np.where(poor, between(1, 3), between(0.08, 1)),
            breath_noise=poor * between(2, 6),
        )

    def poor_spans(self, turns_s: FloatArray, duration_s: int) -> Events:
        edges_s = np.r_[0, turns_s, duration_s]
        return Events.of(edges_s[:-1], np.diff(edges_s))[self.breath_noise > 0].union()
