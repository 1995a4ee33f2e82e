"""How people differ. No trait depends on the severity of apnea, so none gives the diagnosis away."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

AHI_RANGES = ((0.0, 4.0), (6.0, 14.0), (16.0, 29.0), (32.0, 70.0))
"""Healthy, mild, moderate and severe, in events an hour."""
BLUNTED_SHARE = 0.2


@dataclass(frozen=True)
class SyntheticPerson:
    """Traits that last from night to night. Changes of heart rate are shares of the resting rate."""

    heart_bpm: float
    sinus_arrhythmia: float
    mayer_waves: float
    """The baroreflex rhythm near 0.1 Hz: the LF of LF/HF."""
    restlessness: float
    """Variation over tens of seconds that has nothing to do with apnea, yet lies in its band."""
    slowing: float
    surge: float
    surge_delay_s: float
    """From the end of a pause to the fastest heartbeat."""
    ectopic_share: float
    breaths_per_minute: float
    pause_s: float
    recovery_s: float
    pause_mix: tuple[float, ...]
    """The shares of obstructive apneas, central apneas and hypopneas."""
    paradox: float
    """How far the chest falls behind the abdomen against a closed airway, in breaths: 0.5 is opposite."""
    arousals_per_hour: float
    stirring: float
    """The chance that an arousal moves the body."""

    @classmethod
    def draw(cls, rng: Generator) -> SyntheticPerson:
        def around(median: float, spread: float) -> float:
            return median * float(np.exp(spread * np.clip(rng.standard_normal(), -2, 2)))

        # Age, diabetes and beta blockers flatten the heart's answer to a pause.
        response = rng.uniform(0.1, 0.35) if rng.random() < BLUNTED_SHARE else around(1.0, 0.3)
        return cls(
            heart_bpm=around(65, 0.13),
            sinus_arrhythmia=around(0.036, 0.5) * response**0.3,
            mayer_waves=around(0.032, 0.4) * response**0.3,
            restlessness=around(0.034, 0.4),
            slowing=around(0.11, 0.35) * response,
            surge=around(0.19, 0.25) * response,
            surge_delay_s=rng.uniform(4, 9),
            ectopic_share=around(0.01, 0.6) if rng.random() < 0.2 else around(0.0005, 1.0),
            breaths_per_minute=around(15, 0.15),
            pause_s=around(24, 0.25),
            recovery_s=around(22, 0.25),
            pause_mix=tuple(rng.dirichlet([2.5, 0.6, 2.0])),
            paradox=rng.uniform(0.3, 0.5) if rng.random() < 0.7 else rng.uniform(0.0, 0.15),
            arousals_per_hour=around(10, 0.4),
            stirring=rng.uniform(0.05, 0.35),
        )
