"""Heart rhythms in which the rate says nothing of breathing."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fedapnea.shared.core.arrays import BoolArray, FloatArray
from fedapnea.shared.core.events import Events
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
_FIXED_WANDER = 0.0025  # From run to run. A sleeping heart wanders less in 1% of half hours.
_FEWEST_RUNS, _MOST_RUNS = 8, 31
_NOTABLE_SHARE, _NOTABLE_S = 0.2, 3600.0
_IRREGULAR = "very irregular, as in atrial fibrillation or with frequent ectopic beats"
_FIXED = "fixed, as under a pacemaker or from a calibration signal"


@dataclass(frozen=True, eq=False)
class Rhythm:
    """How many seconds of a night's beats were assessed, and which stretches are of each troublesome kind."""

    assessed_s: float
    irregular: Events
    fixed: Events

    @property
    def is_unreadable(self) -> bool:
        """Whether most of the night is of these kinds, so that no AHI can be given."""
        return bool(self.irregular.duration_s.sum() + self.fixed.duration_s.sum() > self.assessed_s / 2)

    def unreadable(self) -> Events:
        """Return the stretches that must not be labelled. A few scattered ones are taken for chance."""
        kinds = [spans for spans in (self.irregular, self.fixed) if self._is_notable(spans)]
        return Events.of().union(*kinds)

    def warnings(self) -> list[str]:
        return [
            f"For {spans.duration_s.sum() / self.assessed_s:.0%} of the time the heart rhythm is {kind}. "
            "Heart-rate methods fail there, so do not rely on this result."
            for kind, spans in ((_IRREGULAR, self.irregular), (_FIXED, self.fixed))
            if self._is_notable(spans)
        ]

    def _is_notable(self, spans: Events) -> bool:
        return bool(spans.duration_s.sum() > min(_NOTABLE_SHARE * self.assessed_s, _NOTABLE_S))


def assess_rhythm(heartbeats: Heartbeats) -> Rhythm:
    """Assess runs of 120 beats by their intervals as measured, before ectopic beats are corrected."""
    times_s = heartbeats.times_s
    measured_s = np.diff(times_s)
    beating = np.flatnonzero(measured_s <= PLAUSIBLE_RR_S[1])
    runs = beating[: len(beating) // _RUN_BEATS * _RUN_BEATS].reshape(-1, _RUN_BEATS)
    if not len(runs):
        return Rhythm(0.0, Events.of(), Events.of())
    measured_s, corrected_s = measured_s[runs], heartbeats.rr_s[1:][runs]
    relative = measured_s / np.median(measured_s, axis=1, keepdims=True)

    changes = np.array([np.median(np.abs(relative[:, lag:] - relative[:, :-lag]), axis=1) for lag in _LAGS])
    ectopic = (~np.isclose(measured_s, corrected_s)).mean(axis=1) > _ECTOPIC_SHARE
    irregular = ectopic | (changes.min(axis=0) > _CHAOTIC_CHANGE) | (changes[0] > _JUMPY_CHANGE)
    smooth_s = corrected_s.reshape(len(runs), -1, _SMOOTHING_BEATS).mean(axis=2)
    steady = (smooth_s.std(axis=1) < _FIXED_SPREAD * smooth_s.mean(axis=1)) & (changes[0] <= _FIXED_CHANGE)
    follows_breath = changes[2:6].min(axis=0) < changes[1] / 2  # It repeats itself after 3 to 6 beats.
    fixed = (steady | (_keeps_its_rate(corrected_s) & ~follows_breath)) & ~irregular

    # Each run reaches to the next, and the outer ones to the recording's ends.
    edges_s = np.r_[0.0, times_s[runs[1:, 0]], heartbeats.duration_s]
    spans = Events.of(edges_s[:-1], np.diff(edges_s))
    return Rhythm(heartbeats.duration_s, spans[irregular].union(), spans[fixed].union())


def _keeps_its_rate(runs_s: FloatArray) -> BoolArray:
    """A paced heart's intervals wobble by a few percent, but its rate is the same from run to run.

    A run in which the rate swings slowly, as it does with apneas, is not paced even if its mean is the same.
    """
    if len(runs_s) < _FEWEST_RUNS:
        return np.zeros(len(runs_s), dtype=np.bool_)
    level = np.log(np.sort(runs_s, axis=1)[:, _RUN_BEATS // 5 : -_RUN_BEATS // 5].mean(axis=1))
    windows = sliding_window_view(level, min(_MOST_RUNS, len(level)))
    wander = np.median(np.abs(windows - np.median(windows, axis=1, keepdims=True)), axis=1)
    nearest = (np.arange(len(level)) - windows.shape[1] // 2).clip(0, len(windows) - 1)
    slow_s = runs_s.reshape(len(runs_s), -1, 10).mean(axis=2)
    return (wander[nearest] < _FIXED_WANDER) & (slow_s.std(axis=1) < runs_s.std(axis=1) / 2)
