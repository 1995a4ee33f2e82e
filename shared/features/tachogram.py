"""The `tachogram` features: beat intervals and R amplitudes as they are, on an even grid."""

import numpy as np

from fedapnea.shared.core.arrays import Float32Array
from fedapnea.shared.signals.ecg.heartbeats import Heartbeats

FS = 3.0
INTERVAL, AMPLITUDE = range(2)


def tachogram_features(heartbeats: Heartbeats) -> Float32Array:
    """Return (channel, time). Without a waveform the amplitudes are 0."""
    grid_s = np.arange(0, heartbeats.duration_s, 1 / FS)
    features = np.zeros((2, len(grid_s)), dtype=np.float32)
    for row, values in ((INTERVAL, heartbeats.rr_s), (AMPLITUDE, heartbeats.amplitudes)):
        if values is not None and len(values):
            features[row] = np.interp(grid_s, heartbeats.times_s, values)
    return features
