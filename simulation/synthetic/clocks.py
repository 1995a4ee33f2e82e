"""A bed's logger with a clock of its own: its start, its drift, its restarts and its wrong time stamp."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.ndimage import map_coordinates

from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.simulation.synthetic.settings import ClockSettings
from fedapnea.simulation.synthetic.waves import log_uniform

_STAGGER_SHARE = 0.02
_MOST_MISSED_SHARE = 0.4
"""Of the night, at either end, so that the two files always overlap."""
_LOST_S = (3.0, 180.0)
_MOST_LOST_SHARE = 0.2
_SET_BY_HAND_S = 300.0
"""How wrong a clock in the right time zone may be."""
_EMPTY_BED_NOISE = 0.3
_BLOCK = 1 << 18
_MARGIN = 32  # Samples within which a quintic spline forgets a block's edge.


class Restart(NamedTuple):
    bed_s: float
    """Where samples are missing in the bed's file."""
    lost_s: float
    """How long the logger was off, on the heart's clock."""


@dataclass(frozen=True)
class BedClock:
    """heart_s = offset_s + bed_s / (1 + drift_ppm * 1e-6), plus the time lost in every restart so far."""

    duration_s: int
    """The length of the bed's recording, on its own clock."""
    offset_s: float = 0.0
    """Where the bed's first sample lies on the heart's clock."""
    drift_ppm: float = 0.0
    """Positive when the bed's clock runs fast."""
    restarts: tuple[Restart, ...] = ()
    header_error_s: float = 0.0
    """How much too late the start time in the bed's header is, by the heart's header."""

    def heart_s(self, bed_s: ArrayLike) -> FloatArray:
        """Return the true time of each time in the bed's recording."""
        times_s = np.asarray(bed_s, dtype=np.float64)
        lost_s = sum(restart.lost_s * (times_s >= restart.bed_s) for restart in self.restarts)
        return self.offset_s + times_s / (1 + self.drift_ppm * 1e-6) + lost_s

    def resample(self, bcg: ArrayLike, fs: float, rng: Generator | None = None) -> Float32Array:
        """Return what this logger records of a BCG on the heart's clock, as (time,) or (channel, time).

        Before and after the given samples the bed is empty, and `rng` draws its noise.
        """
        samples = np.asarray(bcg, dtype=np.float32)
        rng = np.random.default_rng(0) if rng is None else rng
        if samples.ndim > 1:
            return np.stack([self.resample(channel, fs, rng) for channel in samples])

        noise = _EMPTY_BED_NOISE * np.median(np.abs(np.diff(samples[:_BLOCK])))
        rails = (samples.min(), samples.max())
        logged = np.empty(round(self.duration_s * fs), dtype=np.float32)
        for start in range(0, len(logged), _BLOCK):
            block = logged[start : start + _BLOCK]
            wanted = self.heart_s((start + np.arange(len(block))) / fs) * fs
            places = wanted.clip(0, len(samples) - 1)
            first, last = max(int(places[0]) - _MARGIN, 0), int(places[-1]) + _MARGIN
            block[:] = map_coordinates(samples[first:last], [places - first], order=5, mode="mirror")
            # Clipping happens after sampling, so an end of the range stays flat and is not passed.
            before, after = (samples[rounded(places).astype(np.int64)] for rounded in (np.floor, np.ceil))
            block[:] = np.where((before == after) & np.isin(before, rails), before, block.clip(*rails))
            empty = np.abs(wanted - places) > 0.5
            block[empty] += noise * rng.standard_normal(np.count_nonzero(empty))
        return logged


def draw_clock(rng: Generator, night_s: int, settings: ClockSettings = ClockSettings()) -> BedClock:  # noqa: B008
    """Return a clock for the bed beside a heart recording of `night_s`."""
    stagger_s = _STAGGER_SHARE * night_s if settings.max_stagger_s is None else settings.max_stagger_s
    late_s, early_s = rng.uniform(-stagger_s, min(stagger_s, _MOST_MISSED_SHARE * night_s), 2)
    offset_s = round(float(late_s), 3)
    drift_ppm = round(settings.max_drift_ppm * rng.uniform(-1, 1), 2)

    hours = int(settings.max_offset_s // 3600)
    zone_s = 3600 * rng.integers(-hours, hours + 1) * (rng.random() < 0.7)
    lowest_s, highest_s = np.clip(
        [zone_s - _SET_BY_HAND_S, zone_s + _SET_BY_HAND_S], -settings.max_offset_s, settings.max_offset_s
    )
    stamp_s = round(offset_s + rng.uniform(lowest_s, highest_s))  # A header holds whole seconds.

    overlap_s = night_s - max(offset_s, 0) - max(early_s, 0)
    lost_s = log_uniform(rng, _LOST_S, settings.restarts)
    lost_s = np.minimum(lost_s, _MOST_LOST_SHARE * overlap_s / max(settings.restarts, 1)).round(3)
    places_s = max(-offset_s, 0) + (overlap_s - lost_s.sum()) * np.sort(rng.uniform(0.1, 0.9, len(lost_s)))
    restarts = tuple(map(Restart, places_s.round().tolist(), lost_s.tolist()))
    duration_s = int((night_s - early_s - offset_s - lost_s.sum()) * (1 + drift_ppm * 1e-6))
    return BedClock(max(duration_s, 1), offset_s, drift_ppm, restarts, round(stamp_s - offset_s, 3))
