"""Where a signal, or the beats found in it, cannot be trusted."""

import numpy as np
from scipy import ndimage

from fedapnea.shared.core.arrays import BoolArray, Float32Array, FloatArray
from fedapnea.shared.core.events import Events

FLAT_S = 1.5  # Longer than the quiet between two slow beats of a coarsely digitised ECG.
LONGEST_INTERVAL_S = 5.0
MIN_CLARITY = 5.0
_NOISE_BEATS = 11
_NOISE_MARGIN_BEATS = 3  # At the edge of noise, a false beat or two may look clear and pass for a slowing.
_ERRATIC_BEATS = 31
_CLIPPING_WINDOW_S = 2.0
_CLIPPED_SHARE = 0.2  # More than the tips of R waves, whose loss does not hide a beat.
_RAIL_SHARE = 0.05
_CLIPPING_MARGIN_S = 0.5  # The step to and from a limit passes for a beat.


def dead_samples(samples: FloatArray | Float32Array, fs: float) -> BoolArray:
    """Mark the samples of one channel that are missing, or stuck at one value (as when clipped)."""
    dead = ~np.isfinite(samples)
    repeats = samples[1:] == samples[:-1]
    edges = np.flatnonzero(np.diff(repeats, prepend=False, append=False)).reshape(-1, 2)
    for start, stop in edges[edges[:, 1] - edges[:, 0] >= FLAT_S * fs]:
        dead[start : stop + 1] = True
    return dead


def find_clipping(samples: FloatArray | Float32Array, fs: float) -> Events:
    """Return the stretches in which one channel spends a fifth of its time against the amplifier's limits."""
    length = round(_CLIPPING_WINDOW_S * fs)
    windows = samples[: len(samples) // length * length].reshape(-1, length)
    levels = windows[:, 0][np.isfinite(windows[:, 0])]
    if not len(levels):
        return Events.of()
    tops, bottoms = np.fmax.reduce(windows, axis=1), np.fmin.reduce(windows, axis=1)
    at_top, at_bottom = (_share_true(windows == rail[:, None]) for rail in (tops, bottoms))
    clipped = (np.minimum(at_top, at_bottom) >= _RAIL_SHARE) & (at_top + at_bottom >= _CLIPPED_SHARE)
    # A plateau on one side only may be a quiet baseline, unless nothing in the whole night passes it.
    for rails, limit, share in ((tops, np.nanmax(tops), at_top), (bottoms, np.nanmin(bottoms), at_bottom)):
        if limit != np.median(levels):
            clipped |= (rails == limit) & (share >= _CLIPPED_SHARE)
    found = Events.from_mask(clipped & (tops > bottoms), fs / length)  # A flat line is timed more finely.
    start_s = np.maximum(found.start_s - _CLIPPING_MARGIN_S, 0)
    return Events.of(start_s, np.minimum(found.end_s + _CLIPPING_MARGIN_S, len(samples) / fs) - start_s)


def _share_true(rows: BoolArray) -> FloatArray:
    """`mean` would first turn every value into a float."""
    return np.bitwise_count(np.packbits(rows, axis=1)).sum(axis=1) / rows.shape[1]


def find_gaps(times_s: FloatArray, duration_s: float) -> Events:
    """Return the stretches with no beat, those before the first beat and after the last included."""
    edges_s = np.r_[0.0, times_s, duration_s]
    intervals = Events.of(edges_s[:-1], np.diff(edges_s))
    return intervals[intervals.duration_s > (LONGEST_INTERVAL_S if len(times_s) else 0.0)]


def find_noise(times_s: FloatArray, clarity: FloatArray) -> Events:
    """Return the stretches where most detected beats hardly stand out from the signal around them."""
    return _mostly(times_s, clarity < MIN_CLARITY, _NOISE_BEATS, _NOISE_MARGIN_BEATS)


def find_erratic(times_s: FloatArray, repaired: BoolArray) -> Events:
    """Return the stretches where most intervals needed repair, so that the rhythm would be our invention."""
    return _mostly(times_s, repaired, _ERRATIC_BEATS, 1)


def _mostly(times_s: FloatArray, bad: BoolArray, beats: int, margin: int) -> Events:
    """Return the runs in which most of `beats` neighbours are bad, and `margin` more beats on either side."""
    runs = Events.from_mask(ndimage.uniform_filter1d(bad.astype(np.float64), beats) > 0.5, 1.0)
    starts_s = times_s[np.maximum(runs.start_s.astype(int) - margin, 0)]
    ends_s = times_s[np.minimum(runs.end_s.astype(int) - 1 + margin, len(times_s) - 1)]
    return Events.of(starts_s, ends_s - starts_s)
