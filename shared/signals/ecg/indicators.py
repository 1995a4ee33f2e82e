"""The three ECG indicators of apnea. Each has one value a second, and rises with the evidence."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, signal

from fedapnea.shared.core.arrays import BoolArray, FloatArray
from fedapnea.shared.signals.ecg.heartbeats import Heartbeats

Indicators = Mapping[str, FloatArray]
"""Value `t` of each describes second `t` of the recording, and is NaN where the beats are unusable."""

RATE_FS = 4
SMOOTHING_S = 5
SPECTRUM_WINDOW_S = 60
WELCH_SEGMENT_S = 40  # Two to a window, overlapping by half.
LF_HZ = (0.04, 0.15)
HF_HZ = (0.15, 0.4)
_BREATH_S = 5
_PAUSE_S = 15
_RECOVERY_S = 10
_BASELINE_S = 180
_TINY = 1e-9  # A paced heart has no variability to divide by.


def compute_indicators(heartbeats: Heartbeats) -> Indicators:
    """Return `dhr` in bpm, the ratio `lfhf`, and `edr` from 0 to 1 where there are R amplitudes."""
    seconds = np.arange(math.ceil(round(heartbeats.duration_s, 3)), dtype=np.float64)
    if not len(heartbeats.times_s) or not len(seconds):
        names = ("dhr", "lfhf") if heartbeats.amplitudes is None else ("dhr", "lfhf", "edr")
        return {name: np.full(len(seconds), np.nan) for name in names}

    grid_s = np.arange(len(seconds) * RATE_FS) / RATE_FS

    def evenly(per_beat: FloatArray) -> FloatArray:
        return np.interp(grid_s, heartbeats.times_s, per_beat)

    unusable = heartbeats.unusable.covered_s(seconds, 1.0) > 0
    rate_bpm = 60 / heartbeats.rr_s
    raw = {
        "dhr": _each_second(evenly(np.abs(np.diff(rate_bpm, prepend=rate_bpm[0])))),
        "lfhf": _hold_near(unusable, SPECTRUM_WINDOW_S, lf_hf_ratio(evenly(rate_bpm))),
    }
    if heartbeats.amplitudes is not None:
        raw["edr"] = _hold_near(
            unusable, 2 * _PAUSE_S, breathing_drop(evenly(heartbeats.amplitudes), unusable)
        )
    return {name: np.where(unusable, np.nan, _smooth(values)) for name, values in raw.items()}


def lf_hf_ratio(rate_bpm: FloatArray) -> FloatArray:
    """Return LF over HF power in the minute around each second of a heart rate sampled at `RATE_FS`.

    This is Welch's method with Hann segments. Neighbouring windows share their segments and only 14 bins
    count, so one small matrix product does the work of a spectrum for each window.
    """
    size = WELCH_SEGMENT_S * RATE_FS
    bins_hz = np.arange(size // 2) / WELCH_SEGMENT_S
    padded = np.pad(rate_bpm, SPECTRUM_WINDOW_S * RATE_FS // 2, mode="reflect")[:-1]
    segments = np.ascontiguousarray(sliding_window_view(padded, size)[::RATE_FS])
    hop = SPECTRUM_WINDOW_S - WELCH_SEGMENT_S

    def band_power(low_hz: float, high_hz: float) -> FloatArray:
        phase = (
            2
            * np.pi
            * np.outer(np.arange(size) / RATE_FS, bins_hz[(bins_hz >= low_hz) & (bins_hz < high_hz)])
        )
        # Through a Hann window the mean leaks into the first bin only, so there is none to remove.
        basis = signal.get_window("hann", size)[:, None] * np.hstack([np.cos(phase), np.sin(phase)])
        power = np.square(segments @ basis).sum(axis=1)
        return power[:-hop] + power[hop:]

    return band_power(*LF_HZ) / np.maximum(band_power(*HF_HZ), _TINY)


def breathing_drop(amplitudes: FloatArray, unusable: BoolArray) -> FloatArray:
    """Return how much of their sway with the breath the R amplitudes had lost just before each second.

    0 is ordinary or deeper breathing, and 1 is none. The yardstick is half the usual sway, which changes
    with posture, and half that of the next breaths, so that the peak comes as breathing resumes.
    """
    power = (amplitudes - ndimage.uniform_filter1d(amplitudes, _BREATH_S * RATE_FS + 1)) ** 2

    def sway(from_s: int, to_s: int) -> FloatArray:
        size, centre = (to_s - from_s) * RATE_FS + 1, (from_s + to_s) * RATE_FS // 2
        return np.sqrt(ndimage.uniform_filter1d(power, size, origin=-centre)[::RATE_FS].clip(_TINY))

    before, after = sway(-_PAUSE_S, 0), sway(0, _RECOVERY_S)
    usual, usable = after.copy(), after[~unusable]
    if len(usable):
        usual[~unusable] = ndimage.percentile_filter(usable, 70, min(_BASELINE_S, len(usable)))
    return (1 - before / np.sqrt(usual * after)).clip(0)


def _hold_near(unusable: BoolArray, window_s: int, values: FloatArray) -> FloatArray:
    """Interpolate the values whose window is partly unusable: a line across a gap looks like apnea."""
    sound = np.flatnonzero(ndimage.uniform_filter1d(unusable.astype(np.float64), window_s + 1) < 0.15)
    return np.interp(np.arange(len(values)), sound, values[sound]) if len(sound) else np.zeros(len(values))


def _each_second(values: FloatArray) -> FloatArray:
    return values.reshape(-1, RATE_FS).mean(axis=1)


def _smooth(values: FloatArray) -> FloatArray:
    # Not a running sum, whose rounding error would ripple a level stretch into peaks.
    return ndimage.convolve1d(values, np.full(SMOOTHING_S, 1 / SMOOTHING_S))
