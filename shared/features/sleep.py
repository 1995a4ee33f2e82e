"""The `heart-sleep` features: the `heart` features, and how each moment compares with the rest of its night.

A heart is quicker awake than asleep. The `heart` features cannot show that, since they drop the baseline.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.features import heart
from fedapnea.shared.signals.ecg.heartbeats import Heartbeats

SWING_BANDS = 5
LEVEL, BREATHING_RATE, BREATHING_REGULARITY = range(heart.CHANNELS, heart.CHANNELS + 3)
SWINGS = slice(BREATHING_REGULARITY + 1, BREATHING_REGULARITY + 1 + SWING_BANDS)
"""The log amplitude of the intervals in each band, from the slowest, on the scale of `against_mean`."""
CHANNELS = SWINGS.stop
_SWINGS_HZ = np.geomspace(0.011, 0.43, SWING_BANDS)
_BREATHING_HZ = 0.27
_BANDWIDTH = 0.33  # Each filter is a Gaussian in the logarithm of frequency, with this standard deviation.
_SMOOTHING_S = 45.0
_LEAST_SPREAD = 0.02  # Of the level, or a night with an even rate would have its noise magnified.
_LEAST_POWER = 1e-6
_TWO_BREATHS = round(8 * heart.FS)
_SCALES = (1.0, 8.0, 5.0, *[2.0] * SWING_BANDS)  # Bring each to a spread of about 1.


def sleep_features(heartbeats: Heartbeats) -> Float32Array:
    """Return (channel, time). The further channels are 0 on average, and where the night is unusable."""
    traces = heart.heart_features(heartbeats)
    features = np.pad(traces, ((0, CHANNELS - heart.CHANNELS), (0, 0)))
    usable = traces[heart.USABLE] > 0
    if not usable.any():
        return features
    level = _smooth(np.log(np.interp(np.arange(len(usable)) / heart.FS, heartbeats.times_s, heartbeats.rr_s)))
    *swings, breathing = _analytic_bands(traces[heart.INTERVAL], np.r_[_SWINGS_HZ, _BREATHING_HZ])
    power = _smooth(np.abs(breathing) ** 2) + _LEAST_POWER
    # The phase of the autocorrelation at one sample is the rate. Its size two breaths on is the regularity.
    turn, later = (_smooth(breathing * np.roll(breathing, lag).conj()) for lag in (1, _TWO_BREATHS))
    rows = np.array(
        [
            level / (level[usable].std() + _LEAST_SPREAD),
            np.angle(turn),
            np.minimum(np.abs(later) / power, 1),
            *np.log(np.abs(swings) ** 2 + _LEAST_POWER) / 2,
        ]
    )
    features[LEVEL:] = usable * (rows - rows[:, usable].mean(axis=1, keepdims=True)) * np.c_[list(_SCALES)]
    return features


def _analytic_bands(trace: Float32Array, centres_hz: FloatArray) -> FloatArray:
    length = fft.next_fast_len(len(trace))
    hz = fft.rfftfreq(length, 1 / heart.FS).clip(min=1e-9)
    filters = np.exp(-0.5 * (np.log(hz / centres_hz[:, None]) / _BANDWIDTH) ** 2).astype(np.float32)
    return fft.ifft(fft.rfft(trace, length) * filters, length)[:, : len(trace)]


def _smooth(trace: FloatArray) -> FloatArray:
    return uniform_filter1d(trace, round(_SMOOTHING_S * heart.FS))
