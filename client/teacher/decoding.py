"""From a multitask model's logits at each step to single events."""

import numpy as np
from scipy import signal

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.events import STEP_S, Events
from fedapnea.shared.models.detector import Calibration
from fedapnea.shared.models.prediction import END_OFFSET

_SPACING_S = 20.0  # The shortest cycle: a pause of 10 s, and the breaths after it.
_PROMINENCE = 0.5  # In logits. A lesser peak is a ripple on its neighbour.
_DURATION_S = (10.0, 120.0)
_ONSET_DROP = 1.0  # An event begins where the logit of being inside it is this far below its highest.


def decode_events(
    times_s: FloatArray, inside: FloatArray, end: FloatArray, calibration: Calibration
) -> Events:
    """Return an event for every peak in the logit of an end. They do not overlap, and last 10 s or more."""
    peaks = signal.find_peaks(end, distance=_SPACING_S / STEP_S, prominence=_PROMINENCE)[0]
    before, top, after = end[peaks - 1], end[peaks], end[peaks + 1]
    # The vertex of the parabola through three steps.
    ends_s = times_s[peaks] + STEP_S / 2 * (after - before) / np.maximum(2 * top - before - after, 1e-9)
    since_last_s = np.diff(ends_s, prepend=0.0)
    onsets_s = np.array([_onset_s(times_s, inside, peak) for peak in peaks])
    durations_s = np.minimum(np.clip(ends_s - onsets_s, *_DURATION_S), since_last_s)
    events = Events.of(ends_s - durations_s, durations_s, calibration.probability(top + END_OFFSET))
    return events[events.duration_s >= _DURATION_S[0]]


def _onset_s(times_s: FloatArray, inside: FloatArray, peak: int) -> float:
    backwards = inside[max(peak - round(_DURATION_S[1] / STEP_S), 0) : peak][::-1]
    left = backwards < np.maximum.accumulate(backwards) - _ONSET_DROP
    steps = int(left.argmax()) if left.any() else len(backwards)
    return float(times_s[peak] - (steps + 0.5) * STEP_S)
