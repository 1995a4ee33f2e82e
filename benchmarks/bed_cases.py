"""Simulated beds that are hard to track, and signals that hold no heart, each with its true beats."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, signal

from fedapnea.shared.core.recording import Signal
from fedapnea.simulation.synthetic.night import plan_night, render, stream
from fedapnea.simulation.synthetic.sensors.beds import BEDS
from fedapnea.simulation.synthetic.settings import Artefact, CohortSettings

SECONDS = 600
HEARTS = ("plain", "slow", "fast", "surges", "irregular", "noise", "snoring", "pulse", "artefacts")
NO_HEARTS = ("empty", "breathing", "snoring alone", "hum", "machine", "knocks", "sway")


def make_case(kind, index, seed):
    """Return a bed signal and its R peaks. Odd people have one channel only."""
    rng = stream(seed, kind, str(index))
    samples, fs, beats_s = _simulate(kind, index, seed, rng)
    samples = samples[:1] if index % 2 else samples
    size = np.median(_band(samples, 2, 15, fs).reshape(len(samples), -1, 2 * fs).std(axis=2), axis=1)[:, None]
    times_s = np.arange(samples.shape[1]) / fs

    def wander(scale_s):
        curve = ndimage.gaussian_filter1d(rng.standard_normal(4 * SECONDS), 4 * scale_s)
        return np.interp(times_s, np.arange(len(curve)) / 4, curve / curve.std())

    def pulses(at_s, shape):
        train = np.zeros(len(times_s))
        at_s = at_s[at_s < SECONDS - 1]
        train[(at_s * fs).astype(int)] = rng.lognormal(0, 0.5 if kind == "knocks" else 0.2, len(at_s))
        return _unit(_band(signal.lfilter(shape, 1, train), 0.5, 20, fs))

    noise = signal.lfilter([1], [1, -rng.uniform(0, 0.9)], rng.standard_normal(samples.shape))
    noise /= _band(noise, 2, 15, fs).std()
    inhaling = np.maximum(np.sin(2 * np.pi * (rng.uniform(0.2, 0.33) * times_s + 0.3 * wander(5))), 0) ** 2
    snoring = noise * (0.25 + 2 * inhaling * np.exp(0.4 * wander(2))) * np.exp(0.35 * wander(0.08))
    lag_s = times_s[:fs]
    ringing = np.exp(-lag_s / 0.08) * np.sin(2 * np.pi * rng.uniform(4, 12) * lag_s)
    pulse = lag_s * np.exp(-lag_s / rng.uniform(0.06, 0.14)) * rng.choice([-1, 1])
    loudness = rng.uniform(0.5, 3) * np.exp(0.4 * wander(30))
    added = {
        "noise": lambda: loudness * noise,
        "snoring": lambda: 1.5 * loudness * snoring,
        "pulse": lambda: 1.5 * loudness * snoring + rng.uniform(0.5, 3) * pulses(beats_s + 0.25, pulse),
        "empty": lambda: noise,
        "breathing": lambda: noise + 10 ** rng.uniform(1, 3) * inhaling,
        "snoring alone": lambda: snoring + 20 * inhaling,
        "hum": lambda: noise + 3 * loudness * np.sin(2 * np.pi * np.exp(rng.uniform(0, 3)) * times_s),
        "machine": lambda: noise + 2 * pulses(np.arange(0, SECONDS, rng.uniform(0.5, 1.4)), ringing),
        "knocks": lambda: noise + 2 * pulses(rng.uniform(0, SECONDS, rng.integers(200, 900)), ringing),
        "sway": lambda: noise + 4 * _unit(_band(noise[::-1, ::-1], *rng.uniform(1, 6) * np.r_[0.8, 1.2], fs)),
    }.get(kind, lambda: 0)()
    samples, beats_s = (added, beats_s[:0]) if kind in NO_HEARTS else (samples + size * added, beats_s)
    return Signal.from_array(samples, fs, ("BCG",) * len(samples)), beats_s


def _simulate(kind, index, seed, rng):
    artefacts = Artefact.parse("all" if kind == "artefacts" else ())
    settings = CohortSettings(
        SECONDS // 60, seed, "sleep", list(BEDS)[index % 3], 100, None, False, artefacts
    )
    plan = plan_night(index, settings, 40 if kind == "surges" else None)
    traits = {
        "slow": {"heart_bpm": rng.uniform(36, 46)},
        "fast": {"heart_bpm": rng.uniform(100, 130)},
        "surges": {"surge": rng.uniform(0.35, 0.55)},
    }
    plan = replace(plan, person=replace(plan.person, **traits.get(kind, {})))
    if kind == "irregular":  # As in atrial fibrillation.
        beats_s = np.cumsum(np.maximum(rng.uniform(0.6, 1) * rng.lognormal(0, 0.22, 3 * SECONDS), 0.35))
        plan = replace(plan, real_beats_s=beats_s[beats_s < SECONDS - 1])
    rendering = render(plan, settings)
    return np.array([samples for _, samples in rendering.bcg]), rendering.bcg_fs, rendering.beats.times_s


def _band(samples, low_hz, high_hz, fs):
    return signal.sosfiltfilt(signal.butter(2, [low_hz, high_hz], "band", fs=fs, output="sos"), samples)


def _unit(samples):
    return samples / samples.std()
