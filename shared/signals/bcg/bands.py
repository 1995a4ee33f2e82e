"""From a bed sensor at any rate to two bands at fixed rates: its vibration, and its slow forces."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from fedapnea.shared.core.arrays import BoolArray, Float32Array, FloatArray, IntArray
from fedapnea.shared.core.recording import Signal
from fedapnea.shared.core.threads import map_in_threads
from fedapnea.shared.signals.filters import decimate

VIBRATION_FS = 50
SLOW_FS = 2
PER_SLOW = VIBRATION_FS // SLOW_FS
# The gain rises between the first two and falls between the last. Sway and breathing crowd the low end.
_VIBRATION_HZ = (1.0, 6.0, 14.0, 20.0)
_PULSE_HZ = (0.7, 1.3)  # The gain rises here. The band ends where the vibration band takes over.
_SLOW_HZ = (0.6, 0.9)
_CHUNK_S, _MARGIN_S = 240, 8
_TRANSFORM_FS = 100  # A faster sensor is first brought down to about this, which costs less than its FFT.


@dataclass(frozen=True, eq=False)
class Bands:
    """Each array is (channel, time), over a whole number of seconds."""

    vibration: Float32Array
    """At `VIBRATION_FS`. Each channel's usual RMS is 1, and it is 0 where dead."""
    pulse: Float32Array
    """What `vibration` leaves out at its low end, at the same rate and in the same unit.

    In a sensor of pressure the heart's first harmonics lie here, and outlast noise that drowns the rest.
    """
    slow: FloatArray
    """At `SLOW_FS`, in the unit of that channel's vibration."""
    live: BoolArray
    """At `SLOW_FS`: whether the channel was neither flat nor missing."""

    @property
    def any_live(self) -> BoolArray:
        return np.logical_or.reduce(self.live)

    @cached_property
    def power(self) -> FloatArray:
        """At `SLOW_FS`: that of the vibration, as the mean over the live channels."""
        cells = self.vibration.reshape(len(self.vibration), -1, PER_SLOW)
        return np.einsum("cts,cts->t", cells, cells) / np.maximum(self.live.sum(axis=0), 1)


def split_bands(bcg: Signal) -> Bands:
    """Read a night a few minutes at a time. What is kept takes 12 MB a channel for 8 hours."""
    channels, seconds = len(bcg.channels), math.ceil(bcg.duration_s)
    vibration, pulse = np.empty((2, channels, seconds, VIBRATION_FS), np.float32)
    slow = np.empty((channels, seconds, SLOW_FS))
    live = np.empty((channels, seconds), np.bool_)
    spans = [slice(first, min(first + _CHUNK_S, seconds)) for first in range(0, seconds, _CHUNK_S)]
    chunks = (_read_chunk(bcg, span.start - _MARGIN_S, span.stop + _MARGIN_S) for span in spans)
    for span, parts in zip(spans, map_in_threads(_split_chunk, chunks), strict=True):
        at = np.s_[:, span]
        vibration[at], pulse[at], slow[at], live[at] = (part[:, _MARGIN_S:-_MARGIN_S] for part in parts)

    for channel, alive in enumerate(live):
        vibration[channel, ~alive] = pulse[channel, ~alive] = 0
        usual = np.median(vibration[channel].std(axis=1, dtype=np.float64)[alive]) if alive.any() else 0
        for band in (vibration, pulse, slow):
            band[channel] /= usual or np.inf
    flat = (channels, -1)
    return Bands(
        vibration.reshape(flat), pulse.reshape(flat), slow.reshape(flat), live.repeat(SLOW_FS, axis=1)
    )


class _Chunk(NamedTuple):
    samples: Float32Array
    seconds: IntArray
    """The sample at which each begins."""


def _read_chunk(bcg: Signal, start_s: int, stop_s: int) -> _Chunk:
    edges = np.round(np.arange(start_s, stop_s + 1) * bcg.fs).astype(np.int64)
    start, stop = int(edges[0]), int(edges[-1])
    samples, beyond = bcg.read(start, stop), (max(-start, 0), max(stop - bcg.length, 0))
    return _Chunk(np.pad(samples, ((0, 0), beyond), "edge") if any(beyond) else samples, edges[:-1] - start)


def _split_chunk(chunk: _Chunk) -> tuple[Float32Array, Float32Array, FloatArray, BoolArray]:
    """Filter and resample in one step, by cutting the spectrum. Returns (channel, second, ...) arrays."""
    samples, seconds, length = chunk.samples, len(chunk.seconds), chunk.samples.shape[1]
    top, bottom = (extreme.reduceat(samples, chunk.seconds, axis=1) for extreme in (np.maximum, np.minimum))
    finite = np.isfinite(top) & np.isfinite(bottom)
    if not finite.all():
        samples = np.array([_bridge_gaps(channel) for channel in samples])

    # The transform joins the two ends, so they are brought to the same height.
    offset, rise = samples[:, :1], samples[:, -1:] - samples[:, :1]
    factor = max(n for n in range(1, max(length // (seconds * _TRANSFORM_FS), 1) + 1) if length % n == 0)
    samples = np.array([decimate(channel - channel[0], factor) for channel in samples])
    samples -= rise * np.linspace(0, 1, samples.shape[1], endpoint=False, dtype=np.float32)
    spectrum = fft.rfft(samples, norm="forward")[:, : seconds * VIBRATION_FS // 2]
    hz = np.arange(spectrum.shape[1]) / seconds
    vibration, pulse, slow = (
        fft.irfft(spectrum * gain, seconds * fs, norm="forward")
        for gain, fs in (
            (_taper(hz, _VIBRATION_HZ, (0, 1, 1, 0)), VIBRATION_FS),
            (_taper(hz, _PULSE_HZ, (0, 1)) * _taper(hz, _VIBRATION_HZ[:2], (1, 0)), VIBRATION_FS),
            (_taper(hz, _SLOW_HZ, (1, 0)), SLOW_FS),
        )
    )
    slow = slow + (offset + rise * np.linspace(0, 1, seconds * SLOW_FS, endpoint=False))
    by_second = (len(samples), seconds, -1)
    live = finite & (top > bottom)
    return vibration.reshape(by_second), pulse.reshape(by_second), slow.reshape(by_second), live


def _taper(hz: FloatArray, corners_hz: tuple[float, ...], gains: tuple[int, ...]) -> Float32Array:
    return np.sin(np.pi / 2 * np.interp(hz, corners_hz, gains), dtype=np.float32) ** 2


def _bridge_gaps(samples: Float32Array) -> Float32Array:
    known = np.flatnonzero(np.isfinite(samples))
    if not len(known):
        return np.zeros_like(samples)
    bridged, gaps = samples.copy(), np.flatnonzero(~np.isfinite(samples))
    bridged[gaps] = np.interp(gaps, known, samples[known])
    return bridged
