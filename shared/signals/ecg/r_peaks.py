"""R peaks of an ECG, found by SleepECG's detector or NeuroKit2's in a signal as it comes."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, signal

from fedapnea.shared.core.arrays import BoolArray, Float32Array, FloatArray, IntArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.extras import require
from fedapnea.shared.core.recording import BeatDetector
from fedapnea.shared.signals.ecg.sleepecg_adapter import detect_both_signs
from fedapnea.shared.signals.filters import band_pass
from fedapnea.shared.signals.quality import LONGEST_INTERVAL_S, dead_samples, find_gaps, find_noise

MIN_FS = 64.0  # The detector's own pass band reaches 30 Hz.
QRS_BAND_HZ = (5.0, 15.0)
_BLOCK_S = 120.0  # The detector starts afresh in each block, so that one jolt cannot deafen it for a night.
_MARGIN_S = 10.0  # It learns its thresholds here, outside the block.
_SHORTEST_S = 3.0
_REFRACTORY_S = 0.27
_APEX_REACH_S = 0.1
_AROUND_S = np.linspace(-0.5, 0.5, 51)
_SMALLEST_SHARE = 0.25  # Of the neighbours' height. Anything smaller is a P or T wave.
_STEEP_BAND_HZ = (18.0, 30.0)  # A QRS complex reaches it, and a T wave of any height hardly does.
_R_TO_T_S = (0.12, 0.36)
_STEEPER = 2.5
_EXCERPT_S = 20.0
_T_WAVE_SHARE = 0.2  # Of the peaks in that excerpt. Fewer may be early ventricular beats.


@dataclass(frozen=True, eq=False)
class RPeaks:
    """Every detected beat, before any correction."""

    times_s: FloatArray
    """The apex of the band-passed QRS complex, between samples."""
    amplitudes: FloatArray
    """The height of that apex, in the signal's unit, whichever way up the lead is."""
    clarity: FloatArray
    """The height over the median level of the second around it: near 3 in noise, above 10 in a clean ECG."""
    dead: Events
    """Where the signal is missing or flat."""


def detect_beats(ecg: ArrayLike, fs: float, detector: BeatDetector = "sleepecg") -> IntArray:
    """Return the sample index of each R peak in one ECG lead sampled at `fs` Hz.

    The lead may be inverted, offset and in any unit. Flat and NaN stretches hold no beats.
    """
    return np.rint(find_r_peaks(ecg, fs, detector).times_s * fs).astype(np.int64)


def find_r_peaks(ecg: ArrayLike, fs: float, detector: BeatDetector = "sleepecg") -> RPeaks:
    """Return the time, height and clarity of each R peak in one ECG lead."""
    check_detector(detector)
    samples = _one_lead(ecg, fs)
    dead = dead_samples(samples, fs)
    blocks = list(_blocks(~dead, fs))
    polarity = _polarity([samples[padded] for padded, _ in blocks], fs)

    def search(peaks: FloatArray, blocks: Iterable[tuple[slice, slice]]) -> FloatArray:
        """Return the peaks, with those inside the blocks found anew."""
        found, stale = [], np.zeros(peaks.shape[1], dtype=bool)
        for padded, core in blocks:
            new = _measure_peaks(np.multiply(samples[padded], polarity, dtype=np.float64), fs, detector)
            new[0] += padded.start
            found.append(new[:, (new[0] >= core.start) & (new[0] < core.stop)])
            stale[slice(*np.searchsorted(peaks[0], [core.start, core.stop]))] = True
        peaks = np.hstack([peaks[:, ~stale], *found])
        return peaks[:, np.argsort(peaks[0])]

    first = search(np.empty((3, 0)), blocks)
    positions, amplitudes, clarity = search(first, _blocks(_aftermath(first, dead, fs), fs))
    distinct = np.diff(positions, prepend=-np.inf) > _APEX_REACH_S * fs  # Two blocks may share a beat.
    return RPeaks(
        positions[distinct] / fs, amplitudes[distinct], clarity[distinct], Events.from_mask(dead, fs)
    )


def _one_lead(ecg: ArrayLike, fs: float) -> FloatArray | Float32Array:
    samples = np.asarray(ecg)
    if samples.ndim > 1 and samples.size == max(samples.shape):
        samples = samples.ravel()
    if samples.ndim != 1 or samples.dtype.kind not in "iuf":
        raise InputError(
            f"The ECG must be one lead, as a row of numbers, not {samples.dtype} of shape {samples.shape}."
        )
    if not MIN_FS <= fs < np.inf:
        raise InputError(f"Finding beats needs an ECG sampled at {MIN_FS:g} Hz or more, not at {fs:g} Hz.")
    return samples if samples.dtype == np.float32 else samples.astype(np.float64, copy=False)


def _aftermath(peaks: FloatArray, dead: BoolArray, fs: float) -> BoolArray:
    """Mark the samples that follow noise or a jolt, where the detector's thresholds were still wrong."""
    times_s = peaks[0] / fs
    noise, silence = find_noise(times_s, peaks[2]), find_gaps(times_s, len(dead) / fs)
    silence = silence[Events.from_mask(dead, fs).covered_s(silence.start_s, LONGEST_INTERVAL_S) == 0]
    upsets_s = np.r_[noise.end_s, silence.start_s]
    marked = np.zeros(len(dead), dtype=bool)
    for spans, value in (
        (Events.of(upsets_s, _BLOCK_S + _MARGIN_S), True),
        (noise, False),
        (silence, True),
        (Events.of(upsets_s, _REFRACTORY_S), False),  # The jolt itself must stay out of the second search.
    ):
        for start_s, end_s in zip(spans.start_s, spans.end_s, strict=True):
            marked[round(start_s * fs) : round(end_s * fs)] = value
    return marked & ~dead


def _blocks(wanted: BoolArray, fs: float) -> Iterator[tuple[slice, slice]]:
    """Cut the stretches of wanted samples into blocks. Yield each with its margins, and without."""
    block, margin = round(_BLOCK_S * fs), round(_MARGIN_S * fs)
    live = Events.from_mask(wanted, 1.0)
    live = live[live.duration_s >= _SHORTEST_S * fs]
    for first, last in zip(live.start_s.astype(int), live.end_s.astype(int), strict=True):
        for start in range(first, last, block):
            stop = min(start + block, last)
            yield slice(max(start - margin, first), min(stop + margin, last)), slice(start, stop)


def _polarity(blocks: list[FloatArray | Float32Array], fs: float) -> float:
    """Return -1 if QRS complexes point down. One answer serves the night, so that timing never jumps."""
    span = int(2 * fs)  # Long enough to hold a beat.
    votes = 0
    for block in blocks:
        qrs = band_pass(2, QRS_BAND_HZ, fs)(block[: 8 * span].astype(np.float64))
        spans = qrs[: len(qrs) // span * span].reshape(-1, span)
        votes += np.sign(spans.max(axis=1) + spans.min(axis=1)).sum()
    return -1.0 if votes < 0 else 1.0


def _measure_peaks(ecg: FloatArray, fs: float, detector: BeatDetector) -> FloatArray:
    """Return three rows for an upright block: position in samples, amplitude and clarity."""
    qrs = band_pass(2, QRS_BAND_HZ, fs)(ecg)
    apex = _find_apexes(ecg, qrs, fs, detector)

    # At 100 Hz a whole sample is 0.6 bpm of false DHR, so fit a parabola through the three at the top.
    before, top, after = qrs[apex - 1], qrs[apex], qrs[apex + 1]
    bend = before - 2 * top + after
    shift = np.divide(before - after, 2 * bend, out=np.zeros(len(apex)), where=bend < 0).clip(-0.5, 0.5)
    amplitudes = top - (before - after) * shift / 4

    around = np.abs(qrs.take(apex[:, None] + np.rint(_AROUND_S * fs).astype(int), mode="clip"))
    level = np.sort(around, axis=1)[:, len(_AROUND_S) // 2]  # Quicker than `median`.
    clarity = np.divide(amplitudes, level, out=np.zeros(len(apex)), where=level > 0)
    return np.stack([apex + shift, amplitudes, clarity])


def _neurokit(ecg: FloatArray, fs: float) -> IntArray:
    import neurokit2

    ecg = (ecg - ecg.mean()) / np.ptp(ecg)
    with warnings.catch_warnings(action="ignore"):  # It averages nothing where it finds no beat.
        found = neurokit2.ecg_findpeaks(neurokit2.ecg_clean(ecg, sampling_rate=fs), sampling_rate=fs)
    return np.asarray(found["ECG_R_Peaks"], dtype=np.int64)


_DETECTORS = {"sleepecg": detect_both_signs, "neurokit": _neurokit}


def check_detector(detector: BeatDetector) -> None:
    if detector == "neurokit":
        require("--beat-detector neurokit", "neurokit2", extra="neurokit")


def _steepness(peaks: IntArray, ecg: FloatArray, fs: float) -> tuple[FloatArray, FloatArray, IntArray]:
    """Return it at each peak, and its greatest value and place where a T wave's own R wave would be."""
    steep = np.abs(band_pass(4, _STEEP_BAND_HZ, fs)(ecg))
    nearest, farthest = (round(delay_s * fs) for delay_s in _R_TO_T_S)
    own = steep[np.clip(peaks[:, None] + np.arange(-nearest // 3, nearest // 3), 0, len(ecg) - 1)].max(axis=1)
    before = np.clip(peaks[:, None] - np.arange(nearest, farthest), 0, None)
    steepest = before[np.arange(len(before)), steep[before].argmax(axis=1)]
    return own, steep[steepest], steepest


def _has_tall_t_waves(peaks: IntArray, ecg: FloatArray, fs: float) -> bool:
    """Say whether many of the first peaks follow a far steeper one."""
    excerpt = ecg[: round(_EXCERPT_S * fs)]
    own, before, _ = _steepness(peaks[peaks < len(excerpt)], excerpt, fs)
    return bool(np.count_nonzero(before > _STEEPER * own) > _T_WAVE_SHARE * len(own))


def _without_t_waves(peaks: IntArray, ecg: FloatArray, fs: float) -> IntArray:
    """Move each T wave to its R wave, and drop the peaks that are neither."""
    own, before, steepest = _steepness(peaks, ecg, fs)
    best = np.maximum(own, before)
    return np.where(before > _STEEPER * own, steepest, peaks)[best > np.median(best) / _STEEPER]


def _find_apexes(ecg: FloatArray, qrs: FloatArray, fs: float, detector: BeatDetector) -> IntArray:
    """Return the sample at the top of each beat in the band-passed signal `qrs`."""
    reach = round(_APEX_REACH_S * fs)

    def climb(samples: IntArray) -> IntArray:
        nearby = samples[:, None] + np.arange(-reach, reach + 1)
        highest = qrs[1:-1].take(nearby - 1, mode="clip").argmax(axis=1)
        return (samples - reach + highest).clip(1, len(qrs) - 2)

    apex = climb(_DETECTORS[detector](ecg, fs))
    if _has_tall_t_waves(apex, ecg, fs):
        apex = climb(_without_t_waves(apex, ecg, fs))

    heights = np.zeros(len(qrs))
    heights[apex] = qrs[apex].clip(0)
    apex = signal.find_peaks(heights, distance=_REFRACTORY_S * fs)[0]
    if not len(apex):
        return apex
    return apex[qrs[apex] > _SMALLEST_SHARE * ndimage.median_filter(qrs[apex], min(21, len(apex)))]
