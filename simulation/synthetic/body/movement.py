"""Twitches, stirring after an arousal, and turning over."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.simulation.synthetic.body.people import SyntheticPerson
from fedapnea.simulation.synthetic.body.script import ApneaType, Script
from fedapnea.simulation.synthetic.waves import add_shape, curve_times, wander

TWITCHES_PER_HOUR = 8


@dataclass(frozen=True, eq=False)
class Movement:
    strength: FloatArray
    """A curve: 0 at rest, about 1 while turning over."""
    turns_s: FloatArray


def move(rng: Generator, person: SyntheticPerson, script: Script) -> Movement:
    strength = np.zeros_like(curve_times(script.duration_s))

    def burst(start_s: float, length_s: float, size: float) -> None:
        add_shape(strength, start_s + length_s * np.array([0, 0.15, 0.6, 1]), [0, size, size, 0])

    for turn_s in script.turns_s:
        length_s = rng.uniform(6, 20)
        burst(turn_s - length_s / 2, length_s, rng.lognormal(0, 0.3))
    for start_s in rng.uniform(
        0, script.duration_s, rng.poisson(TWITCHES_PER_HOUR * script.duration_s / 3600)
    ):
        burst(start_s, rng.uniform(0.5, 3), rng.lognormal(-2, 0.6))
    for start_s in [*script.arousals_s, *(p.end_s for p in script.pauses if p.kind is not ApneaType.HOLD)]:
        if rng.random() < person.stirring:
            burst(start_s + rng.uniform(0, 3), rng.uniform(2, 7), rng.lognormal(-1.6, 0.6))
    for start_s, end_s in zip(script.invalid.start_s, script.invalid.end_s, strict=True):
        add_shape(strength, np.interp([0, 0.02, 0.98, 1], [0, 1], [start_s, end_s]), [0, 0.5, 0.5, 0])
    for start_s, length_s in zip(script.bursts.start_s, script.bursts.duration_s, strict=True):
        burst(start_s, length_s, rng.lognormal(0, 0.5))
    return Movement(strength * np.exp(0.5 * wander(rng, script.duration_s, 1.0)), script.turns_s)
