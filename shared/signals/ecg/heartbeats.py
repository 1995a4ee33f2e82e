"""From a recording to its heartbeats: the one input of every ECG indicator and model."""

from dataclasses import dataclass

import numpy as np

from fedapnea.shared.core.arrays import BoolArray, FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Recording
from fedapnea.shared.signals.ecg.r_peaks import check_detector, find_r_peaks
from fedapnea.shared.signals.intervals import correct_intervals
from fedapnea.shared.signals.quality import find_clipping, find_erratic, find_gaps, find_noise


@dataclass(frozen=True, eq=False)
class Heartbeats:
    """A night's beats after artefact correction. The arrays have one finite value for each beat."""

    times_s: FloatArray
    rr_s: FloatArray
    """The interval that ends at each beat. Ectopic, missed and extra beats are corrected."""
    amplitudes: FloatArray | None
    """The R amplitude of each beat, positive and relative to the night's median. None without a waveform."""
    unusable: Events
    """Where the beats cannot be trusted, or there are none."""
    duration_s: float


def find_heartbeats(recording: Recording) -> Heartbeats:
    """Return a night's corrected beats, from its ECG or else from the beat times that came with it."""
    if recording.ecg is not None:
        samples, fs = recording.ecg.read()[0], recording.ecg.fs
        check_detector(recording.beat_detector)
        try:
            peaks = find_r_peaks(samples, fs, recording.beat_detector)
        except InputError as error:
            raise InputError(f"{recording.name}: {error} Export it at its full rate.") from error
        noise = find_noise(peaks.times_s, peaks.clarity)
        unusable = recording.invalid.union(peaks.dead, noise, find_clipping(samples, fs))
        return _correct(peaks.times_s, peaks.amplitudes, unusable, recording.duration_s)
    if recording.beats_s is not None:
        return _correct(np.unique(recording.beats_s), None, recording.invalid, recording.duration_s)
    raise InputError(
        f"{recording.name} has neither an ECG nor beat times. If it has an ECG, name it with --ecg."
    )


def _correct(
    times_s: FloatArray, amplitudes: FloatArray | None, unusable: Events, duration_s: float
) -> Heartbeats:
    trusted = np.flatnonzero((times_s >= 0) & (times_s <= duration_s) & ~_inside(times_s, unusable))
    intervals = correct_intervals(times_s[trusted])
    kept = trusted[intervals.kept]
    times_s = times_s[kept]
    if amplitudes is not None:
        amplitudes = _relative_amplitudes(times_s, amplitudes[kept], intervals.repaired)
    unusable = unusable.union(find_gaps(times_s, duration_s), find_erratic(times_s, intervals.repaired))
    return Heartbeats(times_s, intervals.rr_s, amplitudes, unusable, duration_s)


def _inside(times_s: FloatArray, spans: Events) -> BoolArray:
    spans = spans.union()
    return np.searchsorted(spans.start_s, times_s) > np.searchsorted(spans.end_s, times_s, side="right")


def _relative_amplitudes(times_s: FloatArray, amplitudes: FloatArray, repaired: BoolArray) -> FloatArray:
    sound = ~repaired & (amplitudes > 0)  # An ectopic beat's height says nothing about breathing.
    if not sound.any():
        return np.ones(len(times_s))
    return np.interp(times_s, times_s[sound], amplitudes[sound]) / np.median(amplitudes[sound])
