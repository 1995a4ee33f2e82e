"""One ECG lead, in millivolts."""

import numpy as np
from numpy.random import Generator

from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.simulation.synthetic.body.breathing import SyntheticBreathing
from fedapnea.simulation.synthetic.body.heart import SyntheticBeats
from fedapnea.simulation.synthetic.body.movement import Movement
from fedapnea.simulation.synthetic.waves import add_beats, draw_shape, sample_curve, upsample, wander

# Each wave is (time from the R peak in s, width in s, height as a share of R).
_P_Q_R_S = np.array([(-0.16, 0.022, 0.12), (-0.028, 0.008, -0.1), (0.0, 0.011, 1.0), (0.03, 0.01, -0.22)])
_VENTRICULAR = np.array([(0.0, 0.022, 1.3), (0.07, 0.028, -0.5), (0.27, 0.06, -0.4)])
_T = np.array([(0.0, 0.045, 0.25)])
_LEAD_IN_S = 0.25


def record_ecg(
    rng: Generator,
    traits: Generator,
    fs: int,
    beats: SyntheticBeats,
    breathing: SyntheticBreathing,
    movement: Movement,
) -> Float32Array:
    """`traits` draws the form of a beat, which is the same in all of a person's nights."""
    duration_s = breathing.duration_s
    # Full lungs turn the heart's axis and insulate it. How much, and which way, depends on the lead.
    swing = rng.uniform(0.04, 0.2) * rng.choice([-1, 1], p=[0.75, 0.25])
    height_mv = rng.lognormal(0.1, 0.3)
    normal, ventricular, t_wave = (_vary(traits, waves) for waves in (_P_Q_R_S, _VENTRICULAR, _T))
    t_delay_s = traits.uniform(0.25, 0.3)
    breath = 0.7 * breathing.lungs + 0.3 * breathing.chest
    by_posture = rng.lognormal(0, 0.12, len(movement.turns_s) + 1)

    baseline = 0.06 * breathing.chest + 0.04 * wander(rng, duration_s, 4)
    samples = upsample(baseline + 0.4 * movement.strength * wander(rng, duration_s, 0.4), fs)
    muscle_mv = rng.uniform(0.008, 0.03) + 0.1 * movement.strength
    samples += upsample(muscle_mv, fs) * rng.standard_normal(len(samples), dtype=np.float32)

    times_s, wide = beats.times_s, beats.ventricular
    sizes = height_mv * by_posture[np.searchsorted(movement.turns_s, times_s)]
    sizes *= np.exp(swing * sample_curve(breath, times_s) + rng.normal(0, 0.02, len(times_s)))
    intervals_s = np.clip(np.diff(times_s, prepend=-np.inf), 0.4, 1.3)
    for waves, length_s, peaks_s, which in (
        (normal, 0.36, times_s, ~wide),
        (t_wave, 0.5, times_s + t_delay_s * np.cbrt(intervals_s), ~wide),  # Fridericia's QT.
        (ventricular, 0.8, times_s, wide),
    ):
        shape = draw_shape(waves + np.array([_LEAD_IN_S, 0, 0]), length_s, fs)
        add_beats(samples, fs, shape, peaks_s[which] - _LEAD_IN_S, sizes[which])
    return samples


def _vary(rng: Generator, waves: FloatArray) -> FloatArray:
    """Give the waves this person's form. The R peak keeps its time and stays the tallest."""
    factors = np.exp(rng.uniform(-1, 1, waves.shape) * [0.15, 0.2, 0.6])
    factors[waves[:, 2] >= 1, 2] = 1
    return waves * factors
