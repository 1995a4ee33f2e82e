"""Heartbeats from either sensor as a trace that can be cross-correlated with the other's."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from fedapnea.shared.core.arrays import BoolArray, FloatArray

FS = 2
_BAND_HZ = (0.0, 0.015, 0.22, 0.45)  # The gain rises between the first two, and falls between the last.
_FRAME = 128 * FS
_WHITENING = 0.85  # At 1, frequencies that hold only the tracker's noise would count in full.
_BASELINE_S, _LEVEL_S = 12, 60
_ROUNDING, _QUIET = 1e-4, 0.05  # Keep a paced heart's trace from being scaled up.
_LONGEST_BRIDGE_S = 4.0


@dataclass(frozen=True, eq=False)
class BeatIntervals:
    """The trusted intervals of one recording, on its own clock. Each ends at its time."""

    time_s: FloatArray
    interval_s: FloatArray
    duration_s: float


@dataclass(frozen=True, eq=False)
class RateTrace:
    """The heart rate's fluctuation at `FS`. Its RMS is 1 where it is known, and elsewhere it is 0."""

    values: FloatArray
    known: BoolArray

    def __len__(self) -> int:
        return len(self.values)

    def span(self, start: int, stop: int) -> FloatArray:
        """Return values [start, stop), which may reach beyond either end."""
        values = np.zeros(stop - start)
        first, last = max(start, 0), min(stop, len(self))
        if first < last:
            values[first - start : last - start] = self.values[first:last]
        return values


def rate_trace(beats: BeatIntervals) -> RateTrace:
    """Give each frequency and each minute about the same weight, as generalised cross-correlation does.

    Otherwise a run of apneas, steady breathing or one large surge would match that of any other person.
    """
    grid_s = np.arange(math.ceil(beats.duration_s * FS)) / FS
    waits_s = np.r_[np.inf, np.diff(beats.time_s), np.inf][: len(beats.time_s) + 1]
    known = waits_s[np.searchsorted(beats.time_s, grid_s)] <= _LONGEST_BRIDGE_S
    if not known.any() or len(known) < _FRAME:
        return RateTrace(np.zeros(len(known)), np.zeros_like(known))
    log_interval = np.interp(grid_s, beats.time_s, np.log(beats.interval_s))
    swing = known * (log_interval - ndimage.gaussian_filter1d(log_interval, _BASELINE_S * FS))
    values = known * _whiten(swing)
    power, share = ndimage.uniform_filter1d([values**2, known], _LEVEL_S * FS)
    return RateTrace(values / np.sqrt(power.clip(0) / share.clip(0.1) + _QUIET**2), known)


def _whiten(values: FloatArray) -> FloatArray:
    hz, _, spectra = signal.stft(values, FS, nperseg=_FRAME)
    power = ndimage.uniform_filter1d(np.abs(spectra) ** 2, 3).clip(0) + _ROUNDING**2
    spectra *= np.interp(hz, _BAND_HZ, (0, 1, 1, 0))[:, None] / power ** (_WHITENING / 2)
    return signal.istft(spectra, FS, nperseg=_FRAME)[1][: len(values)]
