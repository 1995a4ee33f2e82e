"""A sleeper in closed form, with a beat that is unlike the simulator's."""

import numpy as np

from fedapnea.shared.core.recording import Signal


def interval_s(times_s, bpm=65):
    """The heart slows and quickens by 12% every 50 s."""
    return 60 / bpm * np.exp(0.12 * np.sin(2 * np.pi * times_s / 50))


def beat_times(duration_s, bpm=65):
    times_s = [0.4]
    while times_s[-1] < duration_s:
        times_s.append(times_s[-1] + interval_s(times_s[-1], bpm))
    return np.array(times_s)


def heartbeat(duration_s, fs, bpm=65, ringing_hz=7):
    times_s = np.arange(round(duration_s * fs)) / fs
    beats_s = beat_times(duration_s, bpm)
    since_s = times_s - beats_s[np.searchsorted((beats_s[1:] + beats_s[:-1]) / 2, times_s)]
    return np.exp(-0.5 * (since_s / 0.07) ** 2) * np.cos(2 * np.pi * ringing_hz * since_s + 1)


def breath(duration_s, fs):
    return 20 * np.sin(2 * np.pi * 0.25 * np.arange(round(duration_s * fs)) / fs)


def sensor(samples, fs=50, noise=0.0):
    samples = np.atleast_2d(samples)
    samples = samples + noise * np.random.default_rng(0).standard_normal(samples.shape)
    return Signal.from_array(samples, fs, tuple(f"BCG{number + 1}" for number in range(len(samples))))
