"""From a matched filter's response to the beats in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from fedapnea.shared.core.arrays import Float32Array, FloatArray, IntArray
from fedapnea.shared.signals.bcg.bands import VIBRATION_FS
from fedapnea.shared.signals.bcg.rhythm import RhythmPrior, choose_beats
from fedapnea.shared.signals.bcg.template import Match

_CANDIDATE_GAP = 0.12  # Of a cycle, so that the beat before stays within reach.
_NEARBY = 41  # Candidates: about ten seconds.
_MODESTY = 0.9  # The tallest peak of a cycle is flattered by noise.


@dataclass(frozen=True, eq=False)
class Track:
    """The beats that one template finds in one stretch, timed from the stretch's start."""

    match: Match
    times_s: FloatArray
    heights: FloatArray
    """The response at each beat."""

    @property
    def samples(self) -> IntArray:
        return np.round(self.times_s * VIBRATION_FS).astype(np.int64)


def follow(guesses: Sequence[tuple[Match, RhythmPrior]]) -> list[Track]:
    """Return the likeliest beats of each match, even of one that holds only noise."""
    if not guesses:
        return []
    matches, rhythms = zip(*guesses, strict=True)
    times_s, heights, evidence = zip(*(_candidates(*guess) for guess in guesses), strict=True)
    chosen = choose_beats(times_s, evidence, rhythms)
    return [
        Track(match, at_s[keep], height[keep])
        for match, at_s, height, keep in zip(matches, times_s, heights, chosen, strict=True)
    ]


def _candidates(match: Match, rhythm: RhythmPrior) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the time, height and evidence of each peak, placed between samples by a parabola."""
    response = match.response
    cycle = max(rhythm.usual_s, 1) * VIBRATION_FS  # A heart that is fast now may slow down.
    peaks = signal.find_peaks(response, height=0, distance=round(_CANDIDATE_GAP * cycle))[0]
    before, top, after = (response[peaks + side].astype(np.float64) for side in (-1, 0, 1))
    shift = (after - before) / np.maximum(2 * (2 * top - before - after), 1e-9)
    heights = top + (after - before) * shift / 4
    return (peaks + shift) / VIBRATION_FS, heights, _evidence(response, peaks, heights, cycle)


def _evidence(response: Float32Array, peaks: IntArray, heights: FloatArray, cycle: float) -> FloatArray:
    """Return the log-likelihood ratio of a beat, as tall as those nearby, against Gaussian noise."""
    tallest = ndimage.maximum_filter1d(response, round(1.2 * cycle))[peaks].astype(np.float64)
    beat = _MODESTY * ndimage.uniform_filter1d(tallest, _NEARBY)
    heights = np.minimum(heights, 1.3 * beat)  # A jolt is no surer a beat for being huge.
    return beat * (heights - beat / 2) / _noise_variance(response)


def _noise_variance(response: Float32Array) -> float:
    return max(float(np.median(np.abs(response[::3])) / 0.6745) ** 2, 0.2)
