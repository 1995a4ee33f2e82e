"""The `waveform` features: the ECG itself, filtered, upright and at one rate."""

from fractions import Fraction

import numpy as np
from scipy import signal

from fedapnea.shared.core.arrays import Float32Array
from fedapnea.shared.core.recording import Signal
from fedapnea.shared.signals.ecg.heartbeats import Heartbeats

FS = 100.0
_BAND_HZ = (0.5, 40.0)
_LIMIT = 10.0  # In R heights. Keeps a jolt within half precision.


def waveform_features(ecg: Signal, heartbeats: Heartbeats) -> Float32Array:
    """Return (1, time), in units of the night's usual R peak. It is 0 where the ECG is unusable."""
    samples = ecg.read()[0]
    valid = np.isfinite(samples)
    centred = np.where(valid, samples - np.median(samples[valid]), 0) if valid.any() else np.zeros(len(valid))
    ratio = Fraction(FS / ecg.fs).limit_denominator(10_000)
    resampled = signal.resample_poly(centred, ratio.numerator, ratio.denominator)
    trace = signal.sosfiltfilt(signal.butter(4, _BAND_HZ, "bandpass", fs=FS, output="sos"), resampled)

    peaks = trace.take(np.rint(heartbeats.times_s * FS).astype(np.int64), mode="clip")
    height = np.median(peaks) if len(peaks) else 0.0  # Negative in an inverted lead.
    trace = (trace / (height or np.inf)).clip(-_LIMIT, _LIMIT)
    for start_s, end_s in zip(heartbeats.unusable.start_s, heartbeats.unusable.end_s, strict=True):
        trace[max(0, round(start_s * FS)) : round(end_s * FS)] = 0
    return trace[None].astype(np.float32)
