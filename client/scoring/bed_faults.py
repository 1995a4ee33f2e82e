"""Where a bed sensor cannot be scored.

The `bed` features judge stretches of minutes whole, each on its own scale. A fault that fills only a part
of one shows against the rest of the night instead.

The limits were set on simulated beds only. There a fault can cost a few minutes more than it lasts, the edge
of a drifting sensor can pass, and a run of dense apneas on one channel can be taken for an empty bed.
"""

import numpy as np
from scipy import ndimage

from fedapnea.shared.core.arrays import BoolArray, Float32Array, FloatArray
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Signal
from fedapnea.shared.core.threads import map_in_threads
from fedapnea.shared.features import bed
from fedapnea.shared.signals.bcg.bands import SLOW_FS, Bands
from fedapnea.shared.signals.bcg.breathing import breath_waves
from fedapnea.shared.signals.quality import find_clipping

_SMOOTHING_S = 41  # Turning over is shorter than half of this, and is no fault.
_PLAUSIBLE_VIBRATION = (0.35, 4.0)  # Against the night's usual.
_FAINT_VIBRATION, _FAINT_BREATHING = 0.6, 0.3
_LONGEST_APNEA_S = 90.0
_CHUNK_S = 600


def find_bed_faults(bcg: Signal, bands: Bands, features: Float32Array) -> Events:
    """Return where the sensor is dead, drowned in noise or clipped, or nobody lies on it."""
    beating = features[bed.HAS_BEATS] > 0
    alive = beating | (features[bed.HAS_BREATHING] > 0)
    if not alive.any():
        return Events.of(0.0, bcg.duration_s)
    vibration = _against_usual(np.sqrt(ndimage.uniform_filter1d(bands.power, 3).clip(0)), alive)
    breathing = _against_usual(np.linalg.norm(np.abs(breath_waves(bands)), axis=0), alive)

    implausible = (vibration < _PLAUSIBLE_VIBRATION[0]) | (vibration > _PLAUSIBLE_VIBRATION[1])
    faint = (vibration < _FAINT_VIBRATION) | (breathing < _FAINT_BREATHING)
    empty = Events.from_mask(faint & (_smooth(beating.astype(np.float64)) == 0), SLOW_FS)
    faults = Events.from_mask(~alive | implausible, SLOW_FS)
    return faults.union(empty[empty.duration_s > _LONGEST_APNEA_S], _clipped(bcg))


def _smooth(values: FloatArray) -> FloatArray:
    return ndimage.median_filter(values, _SMOOTHING_S * SLOW_FS + 1)


def _against_usual(size: FloatArray, alive: BoolArray) -> FloatArray:
    size = _smooth(size[: len(alive)])
    return size / (np.median(size[alive]) or np.inf)


def _clipped(bcg: Signal) -> Events:
    """Return the seconds in which at least half of the channels clip."""
    seconds = np.arange(_CHUNK_S, dtype=np.float64)

    def share_clipped(chunk: Float32Array) -> FloatArray:
        return np.mean([find_clipping(row, bcg.fs).covered_s(seconds, 1.0) for row in chunk], axis=0)

    starts_s = np.arange(0, bcg.duration_s, _CHUNK_S)
    chunks = (bcg.read(round(start_s * bcg.fs), round((start_s + _CHUNK_S) * bcg.fs)) for start_s in starts_s)
    return Events.from_mask(np.concatenate(list(map_in_threads(share_clipped, chunks))) >= 0.5, 1.0)
