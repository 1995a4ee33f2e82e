"""Restless spells: bursts of movement a few minutes apart, each with a surge of heart rate."""

import numpy as np
from numpy.random import Generator

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.events import Events
from fedapnea.simulation.synthetic.waves import CURVE_FS, log_uniform, wander

_SPELL_S = 600
_RESTLESS_ABOVE = 0.5  # About three tenths of the time.
_BURSTS_PER_HOUR = (2, 24)
"""In quiet sleep, and in a restless spell."""
_LENGTH_S = (4, 30)
_REACH_S = 45
_SURGE_DELAY_S = 5


def draw_bursts(rng: Generator, duration_s: int, surges: FloatArray | None = None) -> Events:
    """Return bursts of movement, whose number has nothing to do with apnea.

    A real heart cannot answer them. So, given how far it speeds up in each second, each burst moves to
    just before the largest surge nearby.
    """
    restless = wander(rng, duration_s, _SPELL_S)[:-1:CURVE_FS] > _RESTLESS_ABOVE
    starts_s = np.flatnonzero(rng.random(duration_s) < np.take(_BURSTS_PER_HOUR, restless) / 3600)
    lengths_s = log_uniform(rng, _LENGTH_S, len(starts_s))
    if surges is not None:
        nearby_s = (starts_s[:, None] + np.arange(-_REACH_S, _REACH_S + 1)).clip(0, len(surges) - 1)
        peaks_s = nearby_s[np.arange(len(starts_s)), surges[nearby_s].argmax(axis=1)]
        starts_s = np.maximum(peaks_s - _SURGE_DELAY_S, 0)
    return Events.of(starts_s, lengths_s).union()
