"""Choosing, among candidate beats, the sequence that best joins evidence with a heart's rhythm.

This is Viterbi's algorithm, with a pair of successive beats as the state. All stretches advance
together, so Python loops over the candidates of one stretch, not of the night.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fedapnea.shared.core.arrays import BoolArray, Float32Array, FloatArray, IntArray

_REACH = 12  # A beat's predecessor is among this many candidates: about two seconds' worth.
_INTERVAL_S = (0.3, 2.5)
_SPREAD = 0.4  # The scale of the logarithm of an interval round the usual one.
_CHANCE_S = 0.13  # Noise alone puts a candidate about this close to any time.
_FORBIDDEN = 1e3
_CELLS_AT_ONCE = 65_536  # They stay in the cache.
_LIVELINESS = (0.04, 0.45)  # From a paced heart to atrial fibrillation.


@dataclass(frozen=True)
class RhythmPrior:
    """What is expected of a heart."""

    usual_s: float = 0.9
    liveliness: float = 0.06
    """The scale of the change in the logarithm of the interval, from one beat to the next."""


def estimate_rhythm(times_s: FloatArray) -> RhythmPrior:
    """Return the rhythm that fits these beats, or that of any heart if they are too few."""
    intervals_s = np.diff(times_s)
    if len(intervals_s) < 2:
        return RhythmPrior()
    change = np.median(np.abs(np.diff(np.log(intervals_s))))
    return RhythmPrior(float(np.median(intervals_s)), float(np.clip(2.3 * change, *_LIVELINESS)))


def choose_beats(
    times_s: Sequence[FloatArray], evidence: Sequence[FloatArray], rhythms: Sequence[RhythmPrior]
) -> list[IntArray]:
    """Return the indices of each stretch's likeliest beats. `evidence` is a log-likelihood ratio."""
    counts = [len(times) for times in times_s]
    length = max(counts) + 2 * _REACH
    # Arrays are (candidate, stretch). Stretches end together, and begin with padding far in the past.
    at_s = np.arange(-length, 0, dtype=np.float32)[:, None].repeat(len(counts), axis=1) * _INTERVAL_S[1]
    gain = np.zeros_like(at_s)
    for stretch, count in enumerate(counts):
        at_s[length - count :, stretch], gain[length - count :, stretch] = times_s[stretch], evidence[stretch]
    usual_s, liveliness = np.array([(each.usual_s, each.liveliness) for each in rhythms], np.float32).T

    # From here they are (predecessor, candidate, stretch), in which each step reads long rows.
    intervals_s = np.full((_REACH, length, len(counts)), _INTERVAL_S[1], np.float32)
    intervals_s[:, _REACH:] = at_s[_REACH:] - _predecessors(at_s).swapaxes(0, 1)
    log_interval = np.log(intervals_s.clip(*_INTERVAL_S))
    score = gain - np.float32(_FORBIDDEN) * (intervals_s < _INTERVAL_S[0])
    score += _log_density((log_interval - np.log(usual_s)) / _SPREAD)
    # This makes the change of pace a density. Without it, fewer beats would always cost less.
    score -= log_interval + np.log(liveliness / _CHANCE_S)
    score *= at_s >= 0

    chosen = _best_paths(score, log_interval / liveliness)
    return [np.flatnonzero(chosen[length - count :, stretch]) for stretch, count in enumerate(counts)]


def _predecessors(values: Float32Array) -> Float32Array:
    """From (..., candidate, stretch) to (..., candidate from `_REACH` on, predecessor, stretch)."""
    return sliding_window_view(values[..., :-1, :], _REACH, axis=-2).swapaxes(-1, -2)


def _log_density(deviation: Float32Array) -> Float32Array:
    """Of Student's t with 3 degrees of freedom, up to a constant and in place. Ectopic beats do occur."""
    deviation *= deviation
    deviation += 1
    np.log(deviation, out=deviation)
    deviation *= -2
    return deviation


def _best_paths(score: Float32Array, pace: Float32Array) -> BoolArray:
    """Mark the paths that best join `score` with an even `pace`. Uses up `score`."""
    _, length, stretches = score.shape
    own, before = pace.swapaxes(0, 1)[_REACH:, None], _predecessors(pace).swapaxes(0, 1)
    step = max(_CELLS_AT_ONCE // before[0].size, 1)
    for first in range(0, len(own), step):
        changes = np.subtract(
            np.ascontiguousarray(own[first : first + step]), before[first : first + step], order="C"
        )
        for now, ways in enumerate(_log_density(changes), _REACH + first):
            ways += score[:, now - _REACH : now]
            score[:, now] += np.maximum.reduce(ways)

    every, tail = np.arange(stretches), _REACH // 2
    last, link = np.divmod(score[:, -tail:].swapaxes(0, 1).reshape(-1, stretches).argmax(axis=0), _REACH)
    beat = length - tail + last
    chosen = np.zeros((length, stretches), np.bool_)
    while beat.max() >= 2 * _REACH:
        chosen[beat, every] = True
        earlier = np.maximum(beat - _REACH + link, 0)
        change = pace[link, beat, every] - pace[:, earlier, every]
        beat, link = earlier, (score[:, earlier, every] + _log_density(change)).argmax(axis=0)
    return chosen
