"""From a multitask model's logits at each step to single events."""

from collections.abc import Callable

import numpy as np
from scipy import signal
from scipy.special import expit, logit

from fedapnea.shared.core.arrays import BoolArray, FloatArray
from fedapnea.shared.core.events import STEP_S, Events
from fedapnea.shared.models.detector import Calibration
from fedapnea.shared.models.prediction import END_OFFSET, Prediction, SegmentPrediction

_SPACING_S = 20.0  # The shortest cycle: a pause of 10 s, and the breaths after it.
_PROMINENCE = 0.7  # In logits. A lesser peak is a ripple on its neighbour.
_DURATION_S = (10.0, 120.0)
_ONSET_DROP = 0.6  # An event begins where the logit of being inside it is this far below its highest.
_MINUTE_MARGIN = 1.0  # No event is believed in a minute whose logit is further below its threshold.
_CLEAR_F1 = (0.45, 0.7)


def timed_events(
    prediction: Prediction | SegmentPrediction,
    calibration: Calibration,
    is_usable: Callable[[FloatArray], BoolArray],
) -> Events | None:
    """Return the model's own events that end at usable times; None unless it has learned to time them."""
    if not isinstance(prediction, Prediction) or prediction.end is None or prediction.inside is None:
        return None
    minute = calibration.slope * (prediction.logits - calibration.offset)
    return decode_events(prediction.times_s, minute, prediction.inside, prediction.end, is_usable)


def decode_events(
    times_s: FloatArray,
    minute: FloatArray,
    inside: FloatArray,
    end: FloatArray,
    is_usable: Callable[[FloatArray], BoolArray] | None = None,
) -> Events:
    """Return an event for every peak in the logit of an end. They do not overlap, and last 10 s or more.

    `minute` is the calibrated logit of an apnea minute.
    """
    peaks = signal.find_peaks(end, distance=_SPACING_S / STEP_S, prominence=_PROMINENCE)[0]
    if is_usable:  # What was filled in by reflection must not move the threshold.
        peaks = peaks[is_usable(times_s[peaks])]
    if not len(peaks):
        return Events.of()
    before, top, after = end[peaks - 1], end[peaks], end[peaks + 1]
    # The vertex of the parabola through three steps.
    ends_s = times_s[peaks] + STEP_S / 2 * (after - before) / np.maximum(2 * top - before - after, 1e-9)
    onsets_s = np.array([_onset_s(times_s, inside, peak) for peak in peaks])
    durations_s = np.minimum(np.clip(ends_s - onsets_s, *_DURATION_S), np.diff(ends_s, prepend=0.0))
    confidence = expit(np.minimum(top - logit(_threshold(expit(top))), minute[peaks] + _MINUTE_MARGIN))
    events = Events.of(ends_s - durations_s, durations_s, confidence)
    return events[events.duration_s >= _DURATION_S[0]]


def _threshold(probabilities: FloatArray) -> float:
    """Return the probability of an end at which an event's confidence is 0.5.

    The F1 is highest at a threshold of half its own value, so a night with clear events gets
    a higher one. Where they are unclear, the model's probabilities are too rough for that.
    """
    ranked = np.sort(probabilities)[::-1]
    expected_f1 = np.max(2 * np.cumsum(ranked) / (np.arange(1, len(ranked) + 1) + ranked.sum()))
    return float(np.interp(expected_f1, _CLEAR_F1, (expit(-END_OFFSET), _CLEAR_F1[1] / 2)))


def _onset_s(times_s: FloatArray, inside: FloatArray, peak: int) -> float:
    backwards = inside[max(peak - round(_DURATION_S[1] / STEP_S), 0) : peak][::-1]
    left = backwards < np.maximum.accumulate(backwards) - _ONSET_DROP
    steps = int(left.argmax()) if left.any() else len(backwards)
    return float(times_s[peak] - (steps + 0.5) * STEP_S)
