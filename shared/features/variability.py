"""Heart-rate variability as features: each step's column describes the time centred on it.

Scales are fixed, not fitted, so sites need not agree on them and a model file need not hold them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.core.events import MINUTE_S, STEP_S
from fedapnea.shared.core.traits import Traits
from fedapnea.shared.features import tachogram
from fedapnea.shared.signals.ecg.heartbeats import Heartbeats

FS = 1 / STEP_S
SEVEN_RANGES = {
    "peaks": (30.0, 110.0),
    "heart rate (bpm)": (30.0, 110.0),
    "mean interval (s)": (0.5, 1.5),
    "RMSSD (s)": (0.0, 0.15),
    "pNN50": (0.0, 1.0),
    "age (years)": (20.0, 80.0),
    "male": (0.0, 1.0),
}
"""The values that become -1 and 1 in the feature set `features`."""

_WINDOWS_S = (MINUTE_S, 5 * MINUTE_S)
_BANDS_HZ = ((0.012, 0.04), (0.04, 0.15), (0.15, 0.4))  # The cycle of apneas, LF and HF.
_USUAL_SWING_S, _LEAST_SWING_S = 0.03, 0.002
HRV_FEATURES = len(_WINDOWS_S) * (4 + len(_BANDS_HZ))


@dataclass(frozen=True, eq=False)
class TimeDomain:
    """One value for each window. All but `beats` are NaN in a window without one."""

    beats: FloatArray
    bpm: FloatArray
    mean_s: FloatArray
    sdnn_s: FloatArray
    rmssd_s: FloatArray
    pnn50: FloatArray


def time_domain(heartbeats: Heartbeats, centres_s: FloatArray, window_s: float) -> TimeDomain:
    first, stop = np.searchsorted(heartbeats.times_s, [centres_s - window_s / 2, centres_s + window_s / 2])
    beats = (stop - first).astype(np.float64)

    def mean(values: FloatArray) -> FloatArray:
        total = np.r_[0, np.cumsum(values)]
        return (total[stop] - total[first]) / np.where(beats > 0, beats, np.nan)

    rr_s = heartbeats.rr_s
    steps_s = np.diff(rr_s, prepend=rr_s[:1]).round(6)  # At 100 Hz many are exactly 50 ms.
    return TimeDomain(
        beats=beats,
        bpm=mean(MINUTE_S / rr_s),
        mean_s=mean(rr_s),
        sdnn_s=np.sqrt(np.maximum(mean(rr_s**2) - mean(rr_s) ** 2, 0)),
        rmssd_s=np.sqrt(mean(steps_s**2)),
        pnn50=mean((np.abs(steps_s) > 0.05).astype(np.float64)),
    )


def seven_features(heartbeats: Heartbeats, traits: Traits) -> Float32Array:
    """Return the seven features of Wicaksono et al. (2022), from -1 to 1. What is not known is 0."""
    centres_s = _steps(heartbeats)
    minute = time_domain(heartbeats, centres_s, MINUTE_S)
    # A minute that hangs over an end of the night has fewer peaks through no fault of the heart.
    inside_s = np.minimum(MINUTE_S / 2, [centres_s, heartbeats.duration_s - centres_s]).sum(axis=0)
    age, male = np.array([traits.age, None if traits.sex is None else traits.sex == "male"], dtype=float)
    peaks = minute.beats * MINUTE_S / inside_s
    rows = np.broadcast_arrays(peaks, minute.bpm, minute.mean_s, minute.rmssd_s, minute.pnn50, age, male)
    low, high = np.array([*SEVEN_RANGES.values()]).T[..., None]
    return np.nan_to_num(2 * (rows - low) / (high - low) - 1).clip(-1, 1).astype(np.float32)


def hrv_features(heartbeats: Heartbeats) -> Float32Array:
    """Return the mean interval, pNN50, SDNN, RMSSD and three bands' swings, over one minute and over five."""
    centres_s = _steps(heartbeats)
    trace = tachogram.tachogram_features(heartbeats)[tachogram.INTERVAL].astype(np.float64)
    powers = [
        signal.sosfiltfilt(signal.butter(2, band, "bandpass", fs=tachogram.FS, output="sos"), trace) ** 2
        for band in _BANDS_HZ
    ]
    rows = []
    for window_s in _WINDOWS_S:
        window = time_domain(heartbeats, centres_s, window_s)
        means = ndimage.uniform_filter1d(powers, round(window_s * tachogram.FS))
        bands_s = np.sqrt(np.abs(means[:, :: round(STEP_S * tachogram.FS)]))
        swings_s = np.array([window.sdnn_s, window.rmssd_s, *bands_s])
        rows += [5 * np.log(window.mean_s), 4 * window.pnn50 - 1]
        rows += [*np.log((swings_s + _LEAST_SWING_S) / _USUAL_SWING_S)]
    return np.nan_to_num(rows).astype(np.float32)


def _steps(heartbeats: Heartbeats) -> FloatArray:
    return np.arange(0, heartbeats.duration_s, STEP_S)
