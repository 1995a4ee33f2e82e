"""The learned teacher: single events from an ECG model.

A model that has learned timed events gives its own. One that was taught only minutes says when apneas are
going on, and the heart says where each one ends: breathing resumes with an arousal, and the rate surges.
"""

import numpy as np
from scipy import ndimage, signal

from fedapnea.client.teacher.decoding import timed_events
from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.core.events import Events
from fedapnea.shared.features import heart
from fedapnea.shared.models.detector import Calibration
from fedapnea.shared.models.prediction import Prediction, SegmentPrediction

_SMOOTHING_S = 4.0  # Wide enough to hide the breath-by-breath swing of the heart rate.
_SPACING_S = 25.0  # An apnea lasts 10 s or more, and the breaths after it take about 15 s.
_RIVALS_S = 35.0
_RIVAL_SHARE = 0.4  # A surge under this share of one nearby is only a ripple on it.
_PAUSE_SHARE = 0.5  # Of the time from one surge to the next.
_DURATION_S = (10.0, 40.0)


def propose_events(
    features: Float32Array, prediction: Prediction | SegmentPrediction, calibration: Calibration
) -> Events:
    """Return all that looks like an event, with the model's belief in it, however low."""
    usable = features[heart.USABLE] > 0
    events = timed_events(
        prediction, calibration, lambda at_s: usable.take((at_s * heart.FS).astype(np.int64), mode="clip")
    )
    if events is not None:
        return events
    ends_s = find_surges(features)
    since_last_s = np.diff(ends_s, prepend=0.0)
    durations_s = np.minimum(np.clip(_PAUSE_SHARE * since_last_s, *_DURATION_S), ends_s)
    starts_s = ends_s - durations_s
    return Events.of(starts_s, durations_s, calibration.probability(prediction.at((starts_s + ends_s) / 2)))


def find_surges(features: Float32Array) -> FloatArray:
    """Return the times at which the heart speeds up fastest."""
    quickening = -ndimage.gaussian_filter1d(features[heart.INTERVAL], _SMOOTHING_S * heart.FS, order=1)
    peaks = signal.find_peaks(quickening, height=0, distance=_SPACING_S * heart.FS)[0]
    strongest = ndimage.maximum_filter1d(quickening, round(2 * _RIVALS_S * heart.FS))
    clear = (quickening[peaks] >= _RIVAL_SHARE * strongest[peaks]) & (features[heart.USABLE, peaks] > 0)
    return peaks[clear] / heart.FS
