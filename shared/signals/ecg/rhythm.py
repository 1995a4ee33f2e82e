"""Heart rhythms in which the rate says nothing of breathing."""

from dataclasses import dataclass

import numpy as np

from fedapnea.shared.signals.ecg.heartbeats import Heartbeats
from fedapnea.shared.signals.intervals import PLAUSIBLE_RR_S

_RUN_BEATS = 120
_ECTOPIC_SHARE = 0.15  # Of the intervals. An ectopic beat spoils two.
_LAGS = range(1, 9)  # One of them is about a breath, after which sinus arrhythmia repeats itself.
_CHAOTIC_CHANGE = 0.1  # Of the usual interval, at whichever lag changes least.
_JUMPY_CHANGE = 0.2  # From one beat to the next, as in trigeminy.
_SMOOTHING_BEATS = 5  # Averages away the rounding of beat times to samples.
_FIXED_SPREAD = 0.004
_FIXED_CHANGE = 0.02  # From one beat to the next: a sample at 100 Hz and 120 bpm.
_NOTABLE_SHARE, _NOTABLE_S = 0.2, 3600.0


@dataclass(frozen=True)
class Rhythm:
    """How many seconds of a night's beats were judged, and how many were of each troublesome kind."""

    judged_s: float
    irregular_s: float
    fixed_s: float

    def warnings(self) -> list[str]:
        kinds = {
            "very irregular, as in atrial fibrillation or with frequent ectopic beats": self.irregular_s,
            "fixed, as under a pacemaker": self.fixed_s,
        }
        return [
            f"For {seconds / self.judged_s:.0%} of the time the heart rhythm is {kind}. "
            "Heart-rate methods fail there, so do not rely on this result."
            for kind, seconds in kinds.items()
            if seconds > min(_NOTABLE_SHARE * self.judged_s, _NOTABLE_S)
        ]


def assess_rhythm(heartbeats: Heartbeats) -> Rhythm:
    """Judge runs of 120 beats by their intervals as measured, before ectopic beats are corrected."""
    measured_s = np.diff(heartbeats.times_s)
    beating = np.flatnonzero(measured_s <= PLAUSIBLE_RR_S[1])
    runs = beating[: len(beating) // _RUN_BEATS * _RUN_BEATS].reshape(-1, _RUN_BEATS)
    if not len(runs):
        return Rhythm(0.0, 0.0, 0.0)
    measured_s, corrected_s = measured_s[runs], heartbeats.rr_s[1:][runs]
    relative = measured_s / np.median(measured_s, axis=1, keepdims=True)

    changes = np.array([np.median(np.abs(relative[:, lag:] - relative[:, :-lag]), axis=1) for lag in _LAGS])
    ectopic = (~np.isclose(measured_s, corrected_s)).mean(axis=1) > _ECTOPIC_SHARE
    irregular = ectopic | (changes.min(axis=0) > _CHAOTIC_CHANGE) | (changes[0] > _JUMPY_CHANGE)
    smooth_s = corrected_s.reshape(len(runs), -1, _SMOOTHING_BEATS).mean(axis=2)
    steady = smooth_s.std(axis=1) < _FIXED_SPREAD * smooth_s.mean(axis=1)
    fixed = steady & (changes[0] <= _FIXED_CHANGE) & ~irregular

    run_s = measured_s.sum(axis=1)
    return Rhythm(float(run_s.sum()), float(run_s[irregular].sum()), float(run_s[fixed].sum()))
