"""Plain synthetic hearts whose every beat is known, independent of the simulated cohort."""

import numpy as np

from fedapnea.shared.core.recording import Recording, Signal


def beat_times(duration_s, interval_s=lambda t: 0.9 + 0.04 * np.sin(2 * np.pi * t / 4.3)):
    times_s = [0.5]
    while (next_s := times_s[-1] + interval_s(times_s[-1])) < duration_s - 0.5:
        times_s.append(next_s)
    return np.array(times_s)


def draw_ecg(beats_s, duration_s, fs, heights=1.0):
    """A narrow R wave and a broad T wave for each beat, in millivolts, with a little noise."""
    t = np.arange(round(duration_s * fs)) / fs
    ecg = np.random.default_rng(0).normal(0, 0.003, len(t))
    for beat_s, height in zip(beats_s, np.broadcast_to(heights, beats_s.shape), strict=True):
        near = slice(max(int((beat_s - 0.2) * fs), 0), int((beat_s + 0.5) * fs))
        since_s = t[near] - beat_s
        ecg[near] += height * np.exp(-0.5 * (since_s / 0.012) ** 2)
        ecg[near] += 0.25 * np.exp(-0.5 * ((since_s - 0.25) / 0.05) ** 2)
    return ecg


def ecg_recording(ecg, fs, **fields):
    return Recording("night", len(ecg) / fs, Signal.from_array(ecg, fs, ("ECG",)), **fields)
