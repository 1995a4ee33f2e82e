"""The `bed` features: the heartbeat, breathing and movement in any bed sensor, on the `heart` grid."""

import math
from pathlib import Path

import numpy as np
from scipy import ndimage

from fedapnea.shared.core.arrays import BoolArray, Float32Array, FloatArray
from fedapnea.shared.core.recording import Signal
from fedapnea.shared.features.bed_beats import BedBeats, Tracking, track_bed
from fedapnea.shared.features.heart import FS, log_swing
from fedapnea.shared.signals.bcg.bands import Bands
from fedapnea.shared.signals.bcg.beats import Beats
from fedapnea.shared.signals.bcg.breathing import measure_breathing
from fedapnea.shared.signals.bcg.stretches import MOVING
from fedapnea.shared.signals.intervals import correct_intervals

CHANNELS = 8
INTERVAL, HAS_BEATS, CLARITY, STRENGTH, EFFORT, DEPARTURE, HAS_BREATHING, MOVEMENT = range(CHANNELS)
HEART, BREATHING = slice(INTERVAL, EFFORT), slice(EFFORT, MOVEMENT)
"""Each group is 0 wherever its `HAS_` channel is."""

_CLARITY_BEATS = 25
_CLEAR = 4.3  # Noise alone gives a clarity of 3 to 6.
_UNMISTAKABLE = 8.0
_PROMINENT = 4.0  # Noise alone gives breathing a prominence of 1 to 3.
_LONGEST_GAP_S = 2.0  # From the nearest beat. No interval spans two stretches.


def bed_features(bcg: Signal) -> Float32Array:
    """Return (channel, time), whatever the number, order, gain, offset, polarity and rate of the channels."""
    return analyse_bed(bcg)[0]


def analyse_bed(bcg: Signal, bands: Bands | None = None) -> tuple[Float32Array, BedBeats]:
    """Return the features and the beats behind it, in one pass. `bands` saves reading `bcg` again."""
    tracking = track_bed(bcg, bands)
    live, still = tracking.live, tracking.live & (tracking.restlessness < MOVING)
    features = np.zeros((CHANNELS, len(live)), dtype=np.float32)
    features[MOVEMENT] = np.log(np.maximum(tracking.restlessness, 1))
    features[HEART] = _heart_traces(tracking)
    for span in tracking.spans:
        breathing = measure_breathing(tracking.breath_waves[:, span], still[span])
        surely_beating = np.median(features[CLARITY, span]) > math.log(_UNMISTAKABLE / _CLEAR)
        if breathing and (breathing.prominence > _PROMINENT or surely_beating):
            features[EFFORT, span] = np.log((breathing.effort + 0.1) / 1.1).clip(max=2)
            features[DEPARTURE, span] = (breathing.departure - np.median(breathing.departure)).clip(max=2)
            features[HAS_BREATHING, span] = 1
    features[BREATHING] *= live
    return features[:, : math.ceil(bcg.duration_s * FS)], tracking.beats


def write_bed_features(bcg: Signal, path: Path) -> None:
    with path.open("wb") as file:
        np.save(file, bed_features(bcg))


def _heart_traces(tracking: Tracking) -> FloatArray:
    """Intervals are taken within each stretch, because the beat's landmark differs from one to the next."""
    times_s, *columns = np.concatenate([_measure(beats) for beats in tracking.stretches], axis=1)
    grid_s = np.arange(len(tracking.live)) / FS
    if not (len(times_s) and tracking.beats.usable.any()):
        return np.zeros((HEART.stop, len(grid_s)))
    usable = _usable_on_grid(tracking.beats, grid_s) & tracking.live
    rr_s, clarity, strength = (np.interp(grid_s, times_s, column) for column in columns)
    rr_s = np.interp(grid_s, grid_s[usable], rr_s[usable])  # Wrong beats must not pull the baseline.
    traces = [log_swing(rr_s), usable, np.log(np.maximum(clarity / _CLEAR, 1)), np.log(strength.clip(0.3, 3))]
    return np.where(usable, np.array(traces), 0.0)


def _usable_on_grid(beats: BedBeats, grid_s: FloatArray) -> BoolArray:
    """Give each point of the grid the flag of the beat that falls in its cell, or else of the nearest."""
    middles_s = grid_s + 0.5 / FS
    nearest = np.searchsorted((beats.time_s[1:] + beats.time_s[:-1]) / 2, middles_s)
    return beats.usable[nearest] & (np.abs(beats.time_s[nearest] - middles_s) < _LONGEST_GAP_S)


def _measure(beats: Beats) -> FloatArray:
    """Return the time, interval, clarity and relative strength of each beat that correction keeps."""
    intervals = correct_intervals(beats.times_s)
    if not len(intervals.kept):
        return np.empty((4, 0))
    times_s, heights, sizes = (
        values[intervals.kept] for values in (beats.times_s, beats.track.heights, beats.sizes)
    )
    power, pace_s = ndimage.uniform_filter1d([heights**2, intervals.rr_s], _CLARITY_BEATS)
    return np.array([times_s, intervals.rr_s, power / pace_s, sizes / np.median(sizes)])
