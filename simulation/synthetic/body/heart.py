"""Heartbeats: a rate that answers to breath, sleep and pauses, integrated into beat times."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d, median_filter

from fedapnea.shared.core.arrays import BoolArray, FloatArray
from fedapnea.simulation.synthetic.body.breathing import SyntheticBreathing
from fedapnea.simulation.synthetic.body.people import SyntheticPerson
from fedapnea.simulation.synthetic.body.script import ApneaType, Script
from fedapnea.simulation.synthetic.waves import CURVE_FS, add_shape, curve_times, wander

RATE_LIMITS_BPM = (35, 150)
MAYER_HZ = 0.095


@dataclass(frozen=True, eq=False)
class SyntheticBeats:
    times_s: FloatArray
    """The R peaks."""
    ventricular: BoolArray
    """Ectopic beats that are wide on the ECG and weak on the bed."""


def beat(
    rng: Generator, person: SyntheticPerson, script: Script, breathing: SyntheticBreathing
) -> SyntheticBeats:
    background, responses = _background(rng, person, script.duration_s), _responses(rng, person, script)
    # Both stretched lungs and the drive to breathe speed the heart, so an obstruction leaves some of it.
    breath = 0.6 * breathing.lungs + 0.4 * breathing.abdomen
    vagal_tone = np.exp(-5 * np.maximum(responses, 0))  # A surge withdraws it, and the arrhythmia with it.
    arrhythmia = 2 * person.sinus_arrhythmia * vagal_tone * (breath - gaussian_filter1d(breath, 3 * CURVE_FS))
    rate_bpm = np.clip(person.heart_bpm * (1 + background + responses + arrhythmia), *RATE_LIMITS_BPM)

    count = np.cumsum(rate_bpm) / (60 * CURVE_FS)
    times_s = np.interp(np.arange(1, count[-1] - 1), count, curve_times(script.duration_s))
    times_s += rng.normal(0, 0.004, len(times_s))

    # The next beat keeps its time, which makes the compensatory pause.
    early = np.flatnonzero(rng.random(len(times_s) - 1) < person.ectopic_share) + 1
    times_s[early] -= rng.uniform(0.22, 0.4, len(early)) * (times_s[early] - times_s[early - 1])
    ventricular = np.zeros(len(times_s), dtype=bool)
    ventricular[early] = rng.random(len(early)) < 0.6
    return SyntheticBeats(times_s, ventricular)


def measure_surges(beats_s: FloatArray) -> FloatArray:
    """Return how much shorter the intervals are in each second than in the minute round it."""
    intervals_s = np.interp(np.arange(beats_s[-1]), beats_s[1:], median_filter(np.diff(beats_s), 5))
    return gaussian_filter1d(intervals_s, 20) - gaussian_filter1d(intervals_s, 3)


def _background(rng: Generator, person: SyntheticPerson, duration_s: int) -> FloatArray:
    stage = wander(rng, duration_s, 900)  # High in REM, where the heart is faster and less steady.
    angle = 2 * np.pi * MAYER_HZ * curve_times(duration_s)
    mayer = wander(rng, duration_s, 15) * np.cos(angle) + wander(rng, duration_s, 15) * np.sin(angle)
    unsteady = person.mayer_waves * mayer + person.restlessness * wander(rng, duration_s, 14)
    return 0.04 * stage + 0.015 * wander(rng, duration_s, 90) + np.exp(0.35 * stage) * unsteady


def _responses(rng: Generator, person: SyntheticPerson, script: Script) -> FloatArray:
    change = np.zeros_like(curve_times(script.duration_s))

    def surge(onset_s: float, size: float) -> None:
        peak_s = onset_s + person.surge_delay_s * rng.uniform(0.75, 1.25)
        fall_s = rng.uniform(8, 15)
        times_s = [onset_s - 2, peak_s, peak_s + fall_s, peak_s + 2 * fall_s]
        add_shape(change, times_s, [0, size, 0.1 * size, 0])

    for start_s, end_s, kind in script.pauses:
        size = rng.lognormal(0, 0.3) * np.sqrt(min(end_s - start_s, 60) / 25)
        size *= 0.65 if kind is ApneaType.HYPOPNEA else 1.0
        slowest = -person.slowing * size
        times_s = [start_s, (start_s + end_s) / 2, end_s, end_s + 4]
        add_shape(change, times_s, [0, 0.8 * slowest, slowest, 0])
        surge(end_s, person.surge * size * (1.0 if rng.random() < 0.9 else 0.2))  # Not every event arouses.
    for onset_s in np.r_[script.arousals_s, script.turns_s]:
        surge(onset_s, person.surge * rng.lognormal(-0.1, 0.4))
    for start_s, end_s in zip(script.invalid.start_s, script.invalid.end_s, strict=True):
        add_shape(change, np.linspace(start_s, end_s, 4), [0, 0.12, 0.12, 0])
    for start_s, end_s in zip(script.bursts.start_s, script.bursts.end_s, strict=True):
        size = person.surge * rng.uniform(1.2, 2.4)
        times_s = [start_s - 2, start_s + 5, max(end_s, start_s + 6), end_s + rng.uniform(10, 20)]
        add_shape(change, times_s, [0, size, size, 0])
    return gaussian_filter1d(change, 1.5 * CURVE_FS)
