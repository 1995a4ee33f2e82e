"""Where a bed sensor shows the sleeper moving, or shows nothing.

The limits were set on simulated beds only. Small twitches pass unnoticed.
"""

import numpy as np
from scipy import ndimage

from fedapnea.shared.core.arrays import Float32Array, FloatArray, IntArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Signal

MIN_FS = 10.0
MOVEMENT_RATIO = 3.0  # Heartbeats during recovery breaths stay well under this many times their usual size.
_CHUNK_SAMPLES = 2_000_000
_POINTS_PER_S = 50
_SHORT_RUN = 5
_BASELINE_S = 481  # Over twice the longest movement that should stand out.


def find_movement(bcg: Signal) -> Events:
    """Return the stretches of movement, and those where a channel is flat or missing.

    Each channel is measured against itself, so gain and offset do not matter. One that is dead for most of
    the night is ignored, and if all are, the whole night is returned.
    """
    if bcg.fs < MIN_FS:
        raise InputError(
            f"The BCG ({', '.join(bcg.channels)}) is sampled at {bcg.fs:g} Hz, and needs {MIN_FS:g} Hz. "
            "Name other channels with --bcg."
        )
    vibration = _vibration(bcg)
    live_s = np.isfinite(vibration).sum(axis=1)
    vibration = vibration[live_s > live_s.max() / 2]
    if not len(vibration):
        return Events.of(0.0, bcg.duration_s)
    ratio = np.median([channel / _baseline(channel) for channel in vibration], axis=0)
    # A movement starts and ends more gently than its middle.
    bad = ndimage.binary_dilation(ratio > MOVEMENT_RATIO) | np.isnan(ratio)
    return Events.from_mask(bad, 1.0)


def _vibration(bcg: Signal) -> FloatArray:
    """Return (channel, second): the RMS that is left once a cubic has taken out breathing. NaN where dead."""
    points = min(_POINTS_PER_S, int(bcg.fs))
    slow = np.linalg.qr(np.vander(np.linspace(-1, 1, points), 4))[0]
    seconds = int(bcg.duration_s)
    chunk_s = max(int(_CHUNK_SAMPLES / bcg.fs / len(bcg.channels)), 1)
    vibration = np.empty((len(bcg.channels), seconds))
    for first in range(0, seconds, chunk_s):
        last = min(first + chunk_s, seconds)
        edges = (np.arange(first * points, last * points + 1) * bcg.fs / points).astype(np.int64)
        samples = bcg.read(int(edges[0]), int(edges[-1]))
        with np.errstate(invalid="ignore"):  # An infinite sample becomes NaN, which is what we want.
            means = _sums(samples, edges - edges[0]) / np.diff(edges)
            means = means.reshape(len(samples), -1, points)
            rms = np.sqrt(np.mean((means - means @ slow @ slow.T) ** 2, axis=2))
            vibration[:, first:last] = np.where(np.ptp(means, axis=2) > 0, rms, np.nan)
    return vibration


def _sums(samples: Float32Array, edges: IntArray) -> FloatArray:
    """Return each channel's sum from edge to edge. `reduceat` is slow on short runs."""
    run = int(edges[1])
    if run <= _SHORT_RUN and (np.diff(edges) == run).all():
        sums = samples[:, ::run].astype(np.float64)
        for at in range(1, run):
            sums += samples[:, at::run]
        return sums
    return np.add.reduceat(samples, edges[:-1], axis=1, dtype=np.float64)


def _baseline(vibration: FloatArray) -> FloatArray:
    """Return a channel's resting level: the higher of that before and that after, as posture changes it."""
    live = np.isfinite(vibration)
    beats = ndimage.maximum_filter1d(vibration[live], 2)  # A slow heart skips some seconds.
    size = min(_BASELINE_S, len(beats))
    reach = (size - 1) // 2
    before, after = (ndimage.median_filter(beats, size, origin=side) for side in (reach, -reach))
    return np.interp(np.arange(len(vibration)), np.flatnonzero(live), np.maximum(before, after))
