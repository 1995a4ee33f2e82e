"""What goes wrong with a sensor in a night. Each fault maps (channel, time) samples to spoiled ones."""

from dataclasses import replace

import numpy as np
from scipy import signal

from fedapnea.shared.core.recording import Signal


def _noise(samples):
    return np.random.default_rng(0).normal(size=samples.shape)


def _level(samples):
    return np.median(samples, axis=1, keepdims=True)


def _size(samples):
    return samples.std(axis=1, keepdims=True)


def _sine(samples, fs, hz):
    return np.sin(2 * np.pi * hz * np.arange(samples.shape[1]) / fs)


def _rails(samples, spoiled):
    return np.clip(spoiled, _level(samples) - 8 * _size(samples), _level(samples) + 8 * _size(samples))


def _floor(samples, fs):
    """Noise as strong as what a bed feels above 15 Hz, where neither heart nor lungs reach."""
    hiss = signal.sosfiltfilt(signal.butter(4, 15, "high", fs=fs, output="sos"), samples)
    return _size(hiss) * np.sqrt(fs / (fs - 30)) * _noise(samples)


FAULTS = {
    "flat": lambda x, fs: 0 * x,
    "nan": lambda x, fs: np.nan * x,
    "overdriven": lambda x, fs: _rails(x, _level(x) + 50 * (x - _level(x))),
    "swinging between the rails": lambda x, fs: _rails(x, x + 30 * _size(x) * _sine(x, fs, 0.7)),
    "lead off": lambda x, fs: _level(x) + 0.01 * _size(x) * _noise(x),
    "lead off with hum": lambda x, fs: _level(x) + _size(x) * (3 * _sine(x, fs, 49.9) + 0.02 * _noise(x)),
    "lead off with drift": lambda x, fs: _level(x) + 0.02 * _size(x) * _noise(x).cumsum(axis=1),
    "empty": lambda x, fs: _level(x) + _floor(x, fs),
    "noise": lambda x, fs: x + 10 * _size(x) * _noise(x),
    "noise alone": lambda x, fs: _level(x) + _size(x) * _noise(x),
    "rumble": lambda x, fs: (
        x + 30 * _size(x) * signal.sosfilt(signal.butter(2, 8, fs=fs, output="sos"), _noise(x))
    ),
}


def spoil(recording, sensor, fault, from_s, to_s):
    """Return the recording with a fault in its `ecg` or `bcg`."""
    clean = getattr(recording, sensor)
    samples = clean.read().astype(np.float64)
    span = np.s_[:, round(from_s * clean.fs) : round(to_s * clean.fs)]
    samples[span] = FAULTS[fault](samples[span], clean.fs)
    return replace(recording, **{sensor: Signal.from_array(samples, clean.fs, clean.channels)})
