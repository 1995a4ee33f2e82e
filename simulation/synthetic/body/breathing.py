"""Breathing, and what each kind of pause does to it."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.simulation.synthetic.body.people import SyntheticPerson
from fedapnea.simulation.synthetic.body.script import ApneaType, Pause, Script
from fedapnea.simulation.synthetic.waves import CURVE_FS, add_shape, wander


@dataclass(frozen=True, eq=False)
class SyntheticBreathing:
    """Curves in which a quiet breath rises from 0 to 1."""

    chest: FloatArray
    abdomen: FloatArray
    lungs: FloatArray
    """The air that gets in. Against a closed airway, chest and abdomen move and this does not."""

    @property
    def duration_s(self) -> int:
        return len(self.lungs) // CURVE_FS


def breathe(rng: Generator, person: SyntheticPerson, script: Script) -> SyntheticBreathing:
    duration_s = script.duration_s
    irregularity = np.exp(0.4 * wander(rng, duration_s, 900))  # REM against deep sleep.
    pace = 0.06 * wander(rng, duration_s, 300) + 0.08 * irregularity * wander(rng, duration_s, 5)
    phase = np.cumsum(person.breaths_per_minute / 60 * np.exp(pace)) / CURVE_FS
    depth = np.exp(0.15 * wander(rng, duration_s, 200) + 0.12 * irregularity * wander(rng, duration_s, 6))

    # Each is a departure from quiet breathing.
    changes = np.zeros((5, len(phase)))
    effort, air, lag, held, gasp = changes
    for start_s in script.arousals_s:
        add_shape(gasp, start_s + np.array([0, 2, 9]), [0, rng.uniform(0.2, 1.5), 0])
        if rng.random() < 0.3:  # A sigh is often followed by a pause too short to score.
            rest_s = start_s + 8 + np.array([0, 1, rng.uniform(4, 8), 9])
            for curve in (effort, air):
                add_shape(curve, rest_s, [0, -0.9, -0.9, 0])
    for pause in script.pauses:
        span_s = [pause.start_s - 0.5, pause.start_s + 0.5, pause.end_s - 0.5, pause.end_s + 0.5]
        for curve, (first, last) in zip((effort, air, lag, held), _during(rng, person, pause), strict=True):
            add_shape(curve, span_s, [0, first, last, 0])
        recovery = rng.uniform(0.1, 0.7) if pause.kind is ApneaType.HYPOPNEA else rng.uniform(0.4, 1.4)
        add_shape(gasp, pause.end_s + np.array([0, 2, rng.uniform(9, 18)]), [0, recovery, 0])

    effort, air, lag, held, gasp = gaussian_filter1d(changes, 0.4 * CURVE_FS)
    effort, air = (np.maximum(1 + change, 0) * (1 + gasp) * depth for change in (effort, air))
    breath = _breath(phase)
    return SyntheticBreathing(
        effort * _breath(phase - lag) + held, effort * breath + held, air * breath + held
    )


def _during(rng: Generator, person: SyntheticPerson, pause: Pause) -> list[tuple[float, float]]:
    """Return the change in effort, air, the chest's lag and held volume, as a pause starts and ends."""
    match pause.kind:
        case ApneaType.OBSTRUCTIVE:
            effort = (rng.uniform(-0.7, -0.2), rng.uniform(-0.2, 0.5))
            air, lag, held = rng.uniform(-1, -0.9), person.paradox, 0.0
        case ApneaType.HYPOPNEA:
            air, lag, held = rng.uniform(-0.7, -0.3), person.paradox * rng.uniform(0, 0.5), 0.0
            effort = (air, air * rng.uniform(0.3, 1))
        case ApneaType.CENTRAL | ApneaType.HOLD:
            air, lag = rng.uniform(-1, -0.95), 0.0
            effort = (air, air)
            # A volunteer holds with full lungs or with empty ones.
            held = rng.choice([1.5, -0.3]) if pause.kind is ApneaType.HOLD else 0.0
    return [effort, (air, air), (lag, lag), (held, held)]


def _breath(phase: FloatArray) -> FloatArray:
    """Breathing in is quicker than breathing out, and a rest follows."""
    angle = 2 * np.pi * phase
    return (0.5 - 0.5 * np.cos(angle + 0.35 * (1 - np.cos(angle)))) ** 1.5
