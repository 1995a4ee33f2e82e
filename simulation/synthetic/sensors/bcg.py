"""What a bed feels: the heart's recoil, breathing, movement and noise, mixed anew by each posture."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy import signal
from scipy.ndimage import uniform_filter1d

from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.simulation.synthetic.body.breathing import SyntheticBreathing
from fedapnea.simulation.synthetic.body.heart import SyntheticBeats
from fedapnea.simulation.synthetic.body.movement import Movement
from fedapnea.simulation.synthetic.sensors.beds import Bed
from fedapnea.simulation.synthetic.sensors.coupling import Coupling
from fedapnea.simulation.synthetic.waves import (
    CURVE_FS,
    PHASES,
    add_beats,
    curve_times,
    draw_shape,
    sample_curve,
    upsample,
    wander,
)

# The waves H, I, J, K, L, M and N, each as (time from J in s, width in s, height as a share of J).
_WAVES = np.array(
    [
        (-0.15, 0.024, 0.25),
        (-0.075, 0.024, -0.7),
        (0.0, 0.026, 1.0),
        (0.085, 0.03, -0.8),
        (0.18, 0.034, 0.35),
        (0.27, 0.036, -0.2),
        (0.36, 0.04, 0.12),
    ]
)
_LEAD_IN_S = 0.3
_BEAT_BAND_HZ = (2, 15)
_TURN_SIZE = 40
"""Turning over against the heartbeat."""


def record_bcg(
    rng: Generator,
    traits: Generator,
    bed: Bed,
    fs: int,
    beats: SyntheticBeats,
    breathing: SyntheticBreathing,
    movement: Movement,
    coupling: Coupling,
) -> Iterator[Float32Array]:
    """Yield one channel at a time, so that a long night of many channels need not fit in memory twice.

    `traits` draws the form of a beat, which is the same in all of a person's nights.
    """
    duration_s = breathing.duration_s
    rng, heart_rng = rng.spawn(2)  # The number of beats must not change the noise.
    recoil = _recoil(heart_rng, traits, bed, fs, beats, breathing)
    gain, breath_size, snr_db = (rng.uniform(*span) for span in (bed.gain, bed.breathing, bed.snr_db))
    at_rest = 10 ** (-snr_db / 20) * np.exp(0.2 * wander(rng, duration_s, 60))
    at_rest += _breath_noise(breathing, movement, coupling)
    noise_size = upsample(at_rest + _TURN_SIZE * movement.strength, fs)
    # Tremor and the building's vibration reach every channel, so averaging cannot remove them.
    common_noise = _noise(rng, duration_s, fs)

    edges = np.r_[0, np.round(movement.turns_s * fs).astype(int), duration_s * fs]
    postures = len(edges) - 1
    turned = np.eye(3) + rng.normal(0, 0.35, (postures, 3, 3))
    turned *= rng.lognormal(0, 0.25, (postures, 1, 1)) / np.linalg.norm(turned, axis=2, keepdims=True)
    turned *= coupling.beat[:, None, None]
    for direction, place, polarity in zip(bed.directions, bed.places, bed.polarities, strict=True):
        samples = noise_size * (0.8 * _noise(rng, duration_s, fs) + 0.6 * common_noise)
        mixes = ((direction + rng.normal(0, 0.1, (postures, 3)))[:, None] @ turned)[:, 0].astype(np.float32)
        for start, stop, mix in zip(edges[:-1], edges[1:], mixes, strict=True):
            samples[start:stop] += np.einsum("a,at->t", mix, recoil[:, start:stop])
        size = breath_size * float(np.linalg.norm(direction))
        samples += upsample(_slow_forces(rng, bed, place, size, breathing, movement, coupling), fs)
        samples *= polarity * gain * rng.lognormal(0, 0.2)
        yield samples


def _recoil(
    rng: Generator, traits: Generator, bed: Bed, fs: int, beats: SyntheticBeats, breathing: SyntheticBreathing
) -> Float32Array:
    """Return the heart's force along three axes, as this bed rings with it. Each has an RMS near 1."""
    r_to_j_s, tempo, swing = traits.uniform([0.19, 0.85, 0.1], [0.27, 1.2, 0.35])
    forms = _WAVES * [tempo, tempo, 1] * np.exp(traits.uniform(-1, 1, (3, *_WAVES.shape)) * [0.1, 0.2, 0.5])
    forms[:, :, 0] += _LEAD_IN_S + np.r_[0, traits.uniform(-0.05, 0.05, 2)][:, None]
    omega, damping = 2 * np.pi * traits.uniform(*bed.resonance_hz), traits.uniform(*bed.damping)
    ringing = signal.bilinear([omega**2], [1, 2 * damping * omega, omega**2], fs * PHASES)
    drift_s = 0.006 * wander(rng, breathing.duration_s, 120)  # Blood pressure moves the R-J delay.

    times_s = beats.times_s
    breath = sample_curve(0.5 * (breathing.lungs + breathing.abdomen), times_s) - 0.4
    starts_s = times_s + r_to_j_s - _LEAD_IN_S + sample_curve(drift_s, times_s) + 0.008 * breath
    starts_s += rng.normal(0, 0.005, len(times_s))
    sizes = np.exp(swing * breath) * np.where(beats.ventricular, 0.45, 1)

    recoil = np.zeros((3, breathing.duration_s * fs), dtype=np.float32)
    for axis, form in zip(recoil, forms, strict=True):
        shape = signal.lfilter(*ringing, draw_shape(form, 1.2, fs))
        shape /= np.sqrt(np.sum(shape**2) / (fs * PHASES))
        # Axes vary apart from one another, so that no two beats in a channel have the same form.
        add_beats(axis, fs, shape, starts_s, sizes * rng.lognormal(0, 0.18, len(times_s)))
    return recoil


def _slow_forces(
    rng: Generator,
    bed: Bed,
    place: float,
    size: float,
    breathing: SyntheticBreathing,
    movement: Movement,
    coupling: Coupling,
) -> FloatArray:
    """Return one channel's curve of breathing, weight and drift."""
    duration_s = breathing.duration_s
    postures = len(movement.turns_s) + 1
    share = np.clip(place + rng.normal(0, 0.2, postures), -0.1, 1.1)
    sizes = size * rng.lognormal(0, 0.4, postures) * rng.choice([1, -1], postures, p=[0.85, 0.15])
    sizes *= coupling.breath
    by_posture = np.array([sizes * (1 - share), sizes * share, rng.normal(0, 5 * size, postures)])
    posture = np.searchsorted(movement.turns_s, curve_times(duration_s))
    chest, abdomen, weight = uniform_filter1d(by_posture[:, posture], 3 * CURVE_FS)

    forces = chest * breathing.chest + abdomen * breathing.abdomen + weight
    forces += size * (0.2 * wander(rng, duration_s, 60) + 0.03 * wander(rng, duration_s, 2))
    forces += 4 * size * movement.strength * wander(rng, duration_s, 0.7)
    if bed.high_pass_hz is None:
        return forces
    return signal.lfilter(*signal.butter(1, bed.high_pass_hz, "high", fs=CURVE_FS), forces - forces[0])


def _breath_noise(breathing: SyntheticBreathing, movement: Movement, coupling: Coupling) -> FloatArray:
    """Return the size of the noise that breathing makes. A part of it stays while the chest is still."""
    speed = np.abs(np.gradient(breathing.chest + breathing.abdomen))
    posture = np.searchsorted(movement.turns_s, curve_times(breathing.duration_s))
    return coupling.breath_noise[posture] * (0.4 + 0.6 * speed / np.mean(speed))


def _noise(rng: Generator, duration_s: int, fs: int) -> Float32Array:
    """Return noise that falls with frequency, as a real bed's does, with an RMS of 1 in the beat's band."""
    denominator = np.array([1, -np.exp(-2 * np.pi * 1.5 / fs)], dtype=np.float32)
    _, response = signal.freqz(1, denominator, np.linspace(*_BEAT_BAND_HZ, 200), fs=fs)
    power = np.mean(np.abs(response) ** 2) * np.ptp(_BEAT_BAND_HZ) / (fs / 2)
    numerator = np.array([power**-0.5], dtype=np.float32)
    return signal.lfilter(numerator, denominator, rng.standard_normal(duration_s * fs, dtype=np.float32))
