"""The probability that a tracked interval is right: a logistic regression on ratios that have no unit.

`python -m benchmarks.bed_quality fit` fits the weights to simulated beds, whose true beats are known.
"""

import numpy as np
from scipy import ndimage, special

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.signals.bcg.bands import VIBRATION_FS
from fedapnea.shared.signals.bcg.tracks import Track

WEIGHTS = {
    "bias": 6.33,
    "irregularity": -13.04,
    "irregularity_over_clarity": -182.86,
    "height": 1.11,
    "height_change": -1.0,
    "next_peak": -3.04,
    "next_peak_over_height": -1.64,
    "cycle_correlation": 0.71,
}
_FEW, _MANY = 9, 41  # Intervals to average over.
_FEWEST = 16  # A template learned from fewer beats matches them even if they are noise.
_PHASES = np.linspace(0.125, 0.875, 19)  # Of a cycle, clear of the beats at its ends.
_LARGEST_CHANGE = 0.3  # So that one ectopic beat does not condemn its neighbours.
_LONGEST_S = 2.2  # Anything slower is a breath, or has missed a beat.


def estimate_quality(track: Track) -> FloatArray:
    """Return a probability for each interval."""
    intervals_s = np.diff(track.times_s)
    if len(intervals_s) < _FEWEST:
        return np.zeros(len(intervals_s))
    log_odds = sum(WEIGHTS[name] * values for name, values in measure_features(track).items())
    return special.expit(log_odds) * (intervals_s < _LONGEST_S)


def measure_features(track: Track) -> dict[str, FloatArray]:
    """Return each of the `WEIGHTS`' features, with a value for each interval."""
    ends_s, intervals_s, heights = track.times_s[1:], np.diff(track.times_s), track.heights[1:].clip(max=4)
    change = np.abs(np.diff(np.log(intervals_s)))
    change = np.minimum(np.r_[change[0], change], _LARGEST_CHANGE)
    clarity = _mean(heights**2, _MANY) / _mean(intervals_s, _MANY)

    # The tracker chose the beats, but not what lies between them. Only true cycles are alike there.
    between_s = track.times_s[:-1, None] + intervals_s[:, None] * _PHASES
    cycles = track.match.response[np.rint(between_s * VIBRATION_FS).astype(np.int64)].astype(np.float64)
    shapes = cycles / (np.linalg.norm(cycles, axis=1, keepdims=True) + 1e-9)
    correlation = np.einsum("bp,bp->b", shapes[1:], shapes[:-1])
    next_peak = _mean(cycles[:, 3:-3].max(axis=1), _MANY)

    return {
        "bias": np.ones(len(ends_s)),
        "irregularity": _mean(change, _FEW),
        # An irregular rhythm is believed only where the beats are clear.
        "irregularity_over_clarity": _mean(change, _MANY) / (clarity + 1e-9),
        "height": _mean(heights, _FEW),
        "height_change": _mean(np.abs(np.diff(track.heights)), _FEW),
        "next_peak": next_peak,
        "next_peak_over_height": next_peak / (_mean(heights, _MANY) + 1e-9),
        "cycle_correlation": _mean(np.r_[correlation[0], correlation], _FEW),
    }


def _mean(values: FloatArray, count: int) -> FloatArray:
    return ndimage.uniform_filter1d(values, count)
