"""SleepECG's detector for peaks of both signs. Its internal module is imported nowhere else.

Calling `detect_heartbeats` on a lead and on its negative would filter twice, which is most of the work.
A test holds this equal to those two calls.
"""

import numpy as np

from fedapnea.shared.core.arrays import FloatArray, IntArray
from fedapnea.shared.signals.filters import band_pass

_BAND_HZ = (5.0, 30.0)
_DERIVATIVE = np.array([-1.0, -2.0, 0.0, 2.0, 1.0])
_INTEGRATION_S = 0.15
_LEARNING_S = 2.0  # Its C code reads this much, whatever it is given.


def detect_both_signs(ecg: FloatArray, fs: float) -> IntArray:
    """The detector looks for upward peaks, and an ectopic beat often points the other way."""
    # Slow to import; beat times alone do not need it.
    from sleepecg._heartbeat_detection import _squared_moving_integration, _thresholding

    first = 0 if ecg[1] != ecg[0] else int((ecg != ecg[0]).argmax())  # A flat start would spoil the learning.
    if len(ecg) - first < _LEARNING_S * fs:
        return np.empty(0, np.int64)
    filtered = band_pass(2, _BAND_HZ, fs)(ecg[first:])
    energy = _squared_moving_integration(
        np.correlate(filtered, _DERIVATIVE, "same"), int(_INTEGRATION_S * fs)
    )
    return first + np.concatenate(
        [np.flatnonzero(_thresholding(x, energy, fs)) for x in (filtered, -filtered)]
    )
