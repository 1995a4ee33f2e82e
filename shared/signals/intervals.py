"""Artefact correction on beat times, from an ECG or any other sensor.

An artefact is told from physiology by its pattern, not its size: an apnea can halve the interval within
a few beats, so the usual "20% from the local median" rule would erase the very thing we look for.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fedapnea.shared.core.arrays import BoolArray, FloatArray, IntArray

PLAUSIBLE_RR_S = (0.27, 3.0)  # 220 to 20 bpm.
_FEWEST_BEATS = 4
_SPLIT_RATIO = 1.3  # Two intervals that together are under this many normal ones were one.
_MISSED_RATIO = 1.65
_PREMATURITY = (0.12, 0.3)  # How early an ectopic beat is, at the least, in a steady and in a lively rhythm.


@dataclass(frozen=True, eq=False)
class Intervals:
    """The beats that are left after correction. Every array has one value for each."""

    kept: IntArray
    """Their indices in the beat times that were given."""
    rr_s: FloatArray
    """The interval that ends at the beat."""
    repaired: BoolArray
    """Whether that interval was interpolated from its neighbours instead of measured."""


def correct_intervals(times_s: FloatArray) -> Intervals:
    """Drop extra beats, and interpolate the intervals around ectopic beats, missed beats and gaps.

    `times_s` must increase. Beats are neither moved nor invented. Without a rhythm to go by (under four
    beats, or no plausible interval), none is kept.
    """
    if len(times_s) >= _FEWEST_BEATS:
        kept = np.arange(len(times_s))
        for _ in range(2):  # An interval may be split in three.
            kept = kept[~_extra_beats(np.diff(times_s[kept]))]
        rr_s = np.diff(times_s[kept])
        implausible = (rr_s < PLAUSIBLE_RR_S[0]) | (rr_s > PLAUSIBLE_RR_S[1])
        missed = rr_s > _MISSED_RATIO * _local_median(rr_s, 5)
        sound = ~(implausible | missed | _around_ectopic_beats(rr_s))
        if sound.any():
            corrected_s = np.interp(times_s[kept], times_s[kept][1:][sound], rr_s[sound])
            return Intervals(kept, corrected_s, np.r_[False, ~sound])
    return Intervals(np.empty(0, np.int64), np.empty(0), np.empty(0, np.bool_))


def _local_median(values: FloatArray, beats: int) -> FloatArray:
    return ndimage.median_filter(values, min(beats, len(values)), mode="mirror")


def _extra_beats(rr_s: FloatArray) -> BoolArray:
    """Mark each beat that splits one normal interval in two."""
    padded_s = np.pad(rr_s, 1, mode="edge")
    joined_s, neighbour_s = rr_s[:-1] + rr_s[1:], np.minimum(padded_s[:-3], padded_s[3:])
    usual_s = _local_median(rr_s, 11)[1:]
    isolated = joined_s < np.minimum(_SPLIT_RATIO * neighbour_s, 1.5 * usual_s)  # A neighbour may be a pause.
    too_soon = (joined_s < _SPLIT_RATIO * usual_s) & (np.minimum(rr_s[:-1], rr_s[1:]) < 0.4 * usual_s)
    # Of two suspects side by side, only the one whose removal fits the rhythm better goes.
    misfit = np.pad(
        np.where(isolated | too_soon, np.abs(joined_s - usual_s), np.inf), 2, constant_values=np.inf
    )
    return (misfit[1:-1] < misfit[:-2]) & (misfit[1:-1] <= misfit[2:])


def _around_ectopic_beats(rr_s: FloatArray) -> BoolArray:
    """Mark each interval that is suddenly short and at once long again, and the pause that follows it.

    A surge stays short, and sinus arrhythmia raises the bar, because its steps come with every breath.
    """
    padded_s = np.pad(rr_s, 1, mode="edge")
    before_s, after_s = padded_s[:-2], padded_s[2:]
    usual_s = _local_median(rr_s, 11)
    liveliness = _local_median(np.abs(rr_s - before_s), 61) / usual_s
    bar = 1 - np.clip(4 * liveliness, *_PREMATURITY)
    premature = (rr_s < bar * np.minimum(before_s, after_s)) & (rr_s < (1 + bar) / 2 * usual_s)
    return premature | np.r_[False, premature[:-1]]
