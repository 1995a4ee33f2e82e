"""Breathing effort in one stretch of a bed's slow forces."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from fedapnea.shared.core.arrays import BoolArray, FloatArray
from fedapnea.shared.signals.bcg.bands import SLOW_FS, Bands

ComplexArray = NDArray[np.complex128]

_HIGH_PASS = signal.butter(3, 0.11, "high", fs=SLOW_FS, output="sos")
_SMOOTHING_S = 1.0
_RATES_HZ = np.geomspace(0.13, 0.5, 16)  # 8 to 30 breaths a minute.
_FRAME_S = 32


@dataclass(frozen=True, eq=False)
class Breathing:
    """Curves at `SLOW_FS`, in units of the stretch's usual breath."""

    effort: FloatArray
    departure: FloatArray
    """The part of the effort that is not spread over the channels as usual: chest against abdomen, say."""
    prominence: float
    """The spectrum's peak at the rate of breathing, against the higher of its flanks. Noise gives about 1."""


def breath_waves(bands: Bands) -> ComplexArray:
    """Return each channel's breathing as an analytic signal, whose magnitude is the depth of a breath."""
    length = bands.slow.shape[1]
    waves = signal.sosfiltfilt(_HIGH_PASS, bands.slow, padlen=min(length - 1, 20 * SLOW_FS)) * bands.live
    return signal.hilbert(waves, fft.next_fast_len(length + _FRAME_S * SLOW_FS))[:, :length]


def measure_breathing(waves: ComplexArray, still: BoolArray) -> Breathing | None:
    """Measure one stretch of `breath_waves`. Returns None if too little of it is still."""
    if still.sum() < _FRAME_S * SLOW_FS / 2:
        return None
    # Channels that feel much breathing count for more, but none so much that it silences the rest.
    depths = np.median(np.abs(waves[:, still]), axis=1, keepdims=True)
    if not depths.any():
        return None
    waves = waves / (depths + 0.5 * depths.mean())
    size = np.linalg.norm(waves, axis=0)
    usual = np.median(size[still])
    limited = waves / np.maximum(size / (2 * usual), 1) * still
    pattern = np.linalg.eigh(limited @ limited.conj().T)[1][:, -1]
    astray = np.linalg.norm(waves - np.outer(pattern, pattern.conj() @ waves), axis=0)
    effort, departure = ndimage.gaussian_filter1d(np.array([size, astray]) / usual, _SMOOTHING_S * SLOW_FS)
    return Breathing(effort, departure, _prominence(limited.real))


def _prominence(waves: FloatArray) -> float:
    frame = min(_FRAME_S * SLOW_FS, waves.shape[1])
    hz, _, power = signal.spectrogram(waves, SLOW_FS, "hann", frame, frame // 2)
    below, peak, above = np.interp(np.outer([0.65, 1, 1.45], _RATES_HZ), hz, power.sum(axis=(0, 2)))
    return float(np.max(peak / np.maximum(below, above)))
