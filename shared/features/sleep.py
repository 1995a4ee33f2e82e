"""The `heart-sleep` features: the `heart` features, and how each moment compares with the rest of its night.

A heart is quicker awake than asleep. The `heart` features cannot show that, since they drop the baseline.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.features import heart
from fedapnea.shared.signals.ecg.heartbeats import Heartbeats

LEVEL, QUICK_SWING, SLOW_SWING = range(heart.CHANNELS, heart.CHANNELS + 3)
CHANNELS = SLOW_SWING + 1
_SMOOTHING_S = 15.0
_LEAST_SPREAD = 0.02  # Of the level, or a night with an even rate would have its noise magnified.
_BREATH_S = 1.0  # A Gaussian of this width parts the swing with each breath from slower ones.
_LEAST_POWER = 1e-6


def sleep_features(heartbeats: Heartbeats) -> Float32Array:
    """Return (channel, time). The further channels are 0 at the night's median, and where it is unusable."""
    traces = heart.heart_features(heartbeats)
    features = np.pad(traces, ((0, CHANNELS - heart.CHANNELS), (0, 0)))
    usable = traces[heart.USABLE] > 0
    if not usable.any():
        return features
    intervals_s = np.interp(np.arange(len(usable)) / heart.FS, *heart.sound_intervals(heartbeats.times_s))
    level = _smooth(np.log(intervals_s))
    slow = gaussian_filter1d(traces[heart.INTERVAL], _BREATH_S * heart.FS)
    swings = [np.log(_smooth(part**2) + _LEAST_POWER) for part in (traces[heart.INTERVAL] - slow, slow)]
    for channel, values in enumerate([2 * level / (level[usable].std() + _LEAST_SPREAD), *swings], LEVEL):
        features[channel] = usable * (values - np.median(values[usable]))
    return features


def _smooth(trace: FloatArray) -> FloatArray:
    return gaussian_filter1d(trace, _SMOOTHING_S * heart.FS, truncate=3)
