"""The `bed` view: the heartbeat, breathing and movement in any bed sensor, on the `heart` view's grid."""

import math
from pathlib import Path

import numpy as np
from scipy import ndimage

from shared.arrays import BoolArray, Float32Array, FloatArray
from shared.recording import Signal
from shared.signals.bed.bands import split_bands
from shared.signals.bed.beats import Beats, track_beats
from shared.signals.bed.breathing import breath_waves, measure_breathing
from shared.signals.bed.detection import BedBeats
from shared.signals.bed.stretches import MOVING, find_stretches, measure_restlessness
from shared.signals.intervals import correct_intervals
from shared.views.heart import FS, log_swing

CHANNELS = 8
INTERVAL, HAS_BEATS, CLARITY, STRENGTH, EFFORT, DEPARTURE, HAS_BREATHING, MOVEMENT = range(CHANNELS)
HEART, BREATHING = slice(INTERVAL, EFFORT), slice(EFFORT, MOVEMENT)
"""Each group is 0 wherever its `HAS_` channel is."""

_CLARITY_BEATS = 25
_CLEAR = 4.3  # Beats that are less clear than this are mostly wrong. Noise alone gives 3 to 6.
_UNMISTAKABLE = 8.0
_PROMINENT = 4.0  # Noise alone gives breathing a prominence of 1 to 3.
_TWITCH_S = 6.0  # The rhythm carries the tracker through a movement this short.


def bed_view(bcg: Signal) -> Float32Array:
    """Return (channel, time), whatever the number, order, gain, offset, polarity and rate of the channels."""
    return analyse_bed(bcg)[0]


def analyse_bed(bcg: Signal) -> tuple[Float32Array, BedBeats]:
    """Return the view and the beats behind it, in one pass."""
    bands = split_bands(bcg)
    restlessness = measure_restlessness(bands)
    stretches = find_stretches(restlessness)
    live, moving = bands.any_live, restlessness >= MOVING
    tossing = ndimage.binary_opening(moving, np.ones(round(_TWITCH_S * FS)))

    view = np.zeros((CHANNELS, len(live)), dtype=np.float32)
    view[MOVEMENT] = np.log(np.maximum(restlessness, 1))
    tracked = track_beats(bands, restlessness, stretches)
    view[HEART] = _heart_traces(tracked, live & ~tossing)
    waves = breath_waves(bands)
    for span in stretches:
        breathing = measure_breathing(waves[:, span], live[span] & ~moving[span])
        surely_beating = np.median(view[CLARITY, span]) > math.log(_UNMISTAKABLE / _CLEAR)
        if breathing and (breathing.prominence > _PROMINENT or surely_beating):
            view[EFFORT, span] = np.log((breathing.effort + 0.1) / 1.1).clip(max=2)
            view[DEPARTURE, span] = (breathing.departure - np.median(breathing.departure)).clip(max=2)
            view[HAS_BREATHING, span] = 1
        elif not surely_beating:  # Nobody is in the bed, and the tracker has followed noise.
            view[HEART, span] = 0
    view[BREATHING] *= live
    time_s, interval_s = np.hstack([[beats.times_s[1:], np.diff(beats.times_s)] for beats in tracked])
    beats = BedBeats(time_s, interval_s, view[HAS_BEATS, (time_s * FS).astype(int)] > 0)
    return view[:, : math.ceil(bcg.duration_s * FS)], beats


def write_bed_view(bcg: Signal, path: Path) -> None:
    with path.open("wb") as file:
        np.save(file, bed_view(bcg))


def _heart_traces(stretches: list[Beats], allowed: BoolArray) -> FloatArray:
    """Intervals are taken within each stretch, because the beat's landmark differs from one to the next."""
    measures = [_measure(beats) for beats in stretches]
    times_s, *columns = np.concatenate(measures, axis=1)
    if not len(times_s):
        return np.zeros((HEART.stop, len(allowed)))
    grid_s = np.arange(len(allowed)) / FS
    rr_s, clarity, strength = (np.interp(grid_s, times_s, column) for column in columns)
    usable = allowed & (clarity > _CLEAR)
    if usable.any():  # Wrong beats must not pull the baseline.
        rr_s = np.interp(grid_s, grid_s[usable], rr_s[usable])
    return usable * np.array(
        [log_swing(rr_s), usable, np.log(np.maximum(clarity / _CLEAR, 1)), np.log(strength.clip(0.3, 3))]
    )


def _measure(beats: Beats) -> FloatArray:
    """Return the time, interval, clarity and relative strength of each beat that correction keeps."""
    intervals = correct_intervals(beats.times_s)
    if not len(intervals.kept):
        return np.empty((4, 0))
    times_s, heights, sizes = (
        values[intervals.kept] for values in (beats.times_s, beats.heights, beats.sizes)
    )
    power, pace_s = ndimage.uniform_filter1d([heights**2, intervals.rr_s], _CLARITY_BEATS)
    return np.array([times_s, intervals.rr_s, power / pace_s, sizes / np.median(sizes)])
