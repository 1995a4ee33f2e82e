"""The `heart` features: beat intervals and R amplitudes on an even grid."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.core.events import Events
from fedapnea.shared.signals.ecg.heartbeats import Heartbeats
from fedapnea.shared.signals.intervals import PLAUSIBLE_RR_S

FS = 2.0
CHANNELS = 4
INTERVAL, USABLE, AMPLITUDE, HAS_AMPLITUDE = range(CHANNELS)
_BASELINE_S = 60.0  # The standard deviation of the Gaussian that gives the baseline.
_TOLERANCE = 0.2
_MISSED_RATIO = 1.8
_LONGEST_BRIDGE_S = 5.0


def heart_features(heartbeats: Heartbeats) -> Float32Array:
    """Return (channel, time). Traces are relative to their baseline, so a resting rate does not matter."""
    grid_s = np.arange(math.ceil(heartbeats.duration_s * FS)) / FS
    features = np.zeros((CHANNELS, len(grid_s)), dtype=np.float32)
    ends_s, intervals_s = sound_intervals(heartbeats.times_s)
    if not len(ends_s):
        return features
    waits_s = np.diff(ends_s)
    holes = Events.of(ends_s[:-1], waits_s)[waits_s > _LONGEST_BRIDGE_S]
    usable = heartbeats.unusable.union(holes).covered_s(grid_s, 1 / FS) == 0
    features[USABLE] = usable
    features[INTERVAL] = usable * log_swing(np.interp(grid_s, ends_s, intervals_s))
    if heartbeats.amplitudes is not None:
        features[AMPLITUDE] = usable * log_swing(np.interp(grid_s, heartbeats.times_s, heartbeats.amplitudes))
        features[HAS_AMPLITUDE] = usable
    return features


def log_swing(trace: FloatArray) -> FloatArray:
    """Return the logarithm of a positive trace at `FS`, less its slow baseline."""
    logarithm = np.log(trace)
    return logarithm - gaussian_filter1d(logarithm, _BASELINE_S * FS)


def sound_intervals(times_s: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the end and the length of each interval that fits its neighbours.

    This is stricter than the correction behind the indicators, because one wrong interval rings in every
    band of a scalogram. The short median follows a surge; the long one sees through a run of missed beats.
    """
    intervals_s = np.diff(times_s)
    if not len(intervals_s):
        return intervals_s, intervals_s
    near_s, far_s = (median_filter(intervals_s, min(n, len(intervals_s)), mode="nearest") for n in (5, 61))
    sound = (np.abs(intervals_s / near_s - 1) < _TOLERANCE) & (intervals_s < _MISSED_RATIO * far_s)
    sound &= (intervals_s > PLAUSIBLE_RR_S[0]) & (intervals_s < PLAUSIBLE_RR_S[1])
    return times_s[1:][sound], intervals_s[sound]
