"""Rhythms that are tracked with ease, yet are no heart: a machine's, and a harmonic of breathing."""

import numpy as np
from scipy import fft, ndimage

from fedapnea.shared.core.arrays import BoolArray, FloatArray
from fedapnea.shared.signals.bcg.bands import SLOW_FS, VIBRATION_FS
from fedapnea.shared.signals.bcg.breathing import ComplexArray
from fedapnea.shared.signals.bcg.tracks import Track

_RUN = 16  # Intervals. Over this many, the error in timing a beat hardly counts.
_RUNS = 81
_STEADIEST_HEART = 0.0025  # The median change from one run to the next.
_BEATS_PER_BREATH = range(2, 7)
_FEWEST_LOCKED = 40  # A heart does keep step with breathing for a few breaths.
_FEWEST_CYCLES = 80  # And with a clock for a few beats.
_LOCKED = 0.75  # A phase-locking value, from 0 to 1.


def find_machine_rhythm(times_s: FloatArray) -> BoolArray:
    """Mark each interval at which the rate is steadier than a heart's. A fixed pacemaker is marked too."""
    run = min(_RUN, (len(times_s) - 1) // 2)
    if run < 1:
        return np.zeros(len(times_s[1:]), np.bool_)
    runs_s = times_s[run:] - times_s[:-run]
    change = np.abs(runs_s[run:] / runs_s[:-run] - 1)
    usual = ndimage.median_filter(change, min(_RUNS, len(change)), mode="mirror")
    return np.pad(usual < _STEADIEST_HEART, (run - 1, run), mode="edge")


def is_locked_to_tone(track: Track) -> bool:
    """Tell whether the beats keep falling on the crests of the response's strongest frequency."""
    response = track.match.response
    size = fft.next_fast_len(4 * len(response), real=True)
    per_sample = np.abs(fft.rfft(response, size)).argmax() / size
    phase = 2 * np.pi * per_sample * VIBRATION_FS * track.times_s
    return bool(per_sample * len(response) >= _FEWEST_CYCLES and _phase_locking(phase) > _LOCKED)


def is_locked_to_breathing(times_s: FloatArray, waves: ComplexArray) -> bool:
    """Tell whether the beats of a stretch keep falling on the same phases of its `breath_waves`."""
    if len(times_s) < _FEWEST_LOCKED:
        return False
    wave = waves[np.abs(waves).sum(axis=1).argmax()]
    phase = np.interp(times_s * SLOW_FS, np.arange(len(wave)), np.unwrap(np.angle(wave)))
    if np.median(np.diff(phase)) > 1.5 * np.pi:  # The sensor feels no breathing: the wave is the pulse.
        return False
    return any(_phase_locking(ratio * phase) > _LOCKED for ratio in _BEATS_PER_BREATH)


def _phase_locking(phase: FloatArray) -> float:
    return float(np.abs(np.exp(1j * phase).mean()))
