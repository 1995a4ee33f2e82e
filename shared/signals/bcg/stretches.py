"""How restless the sleeper is, and the stretches in which they can be taken to lie in one posture."""

import math
from itertools import pairwise

import numpy as np
from scipy import ndimage, signal

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.signals.bcg.bands import SLOW_FS, Bands

MOVING = 2.5
"""From this restlessness on, movement drowns the heartbeat."""
_SHORTEST_S, _LONGEST_S = 90, 360  # Enough beats to learn their form, and too few for it to drift.
_TURNING = 5.0
_BASELINE_S = 120


def measure_restlessness(bands: Bands) -> FloatArray:
    """Return the vibration's size against that of the minutes round it, at `SLOW_FS`. At rest it is 1."""
    live = bands.any_live & (bands.power > 0)
    restlessness = np.ones(len(live))
    if live.any():
        size = np.sqrt(ndimage.correlate1d(bands.power[live], np.ones(3)))  # Long enough to hold a beat.
        restlessness[live] = size / ndimage.median_filter(size, min(_BASELINE_S * SLOW_FS + 1, len(size)))
    return restlessness


def find_stretches(restlessness: FloatArray) -> list[slice]:
    """Cut a night at its largest movements, and evenly where it is long still. Slices are at `SLOW_FS`."""
    shortest, length = _SHORTEST_S * SLOW_FS, len(restlessness)
    stirring = ndimage.gaussian_filter1d(restlessness, SLOW_FS)
    turns = signal.find_peaks(stirring, height=_TURNING, distance=shortest)[0]
    edges = [0]
    for start, stop in pairwise([0, *turns[(turns >= shortest) & (turns <= length - shortest)], length]):
        pieces = math.ceil((stop - start) / (_LONGEST_S * SLOW_FS))
        edges += np.linspace(start, stop, pieces + 1)[1:].astype(int).tolist()
    return [slice(start, stop) for start, stop in pairwise(edges)]
