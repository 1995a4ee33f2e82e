"""A network's logits through a night, and how they become one logit for each minute."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit

from fedapnea.shared.core.arrays import BoolArray, FloatArray
from fedapnea.shared.core.events import MINUTE_S, STEP_S
from fedapnea.shared.models import Task

# A student's logit says that an apnea ends within 15 s of its time. So the windows centred from 20 s to
# 60 s into a minute hold the apneas that end from 5 s to 75 s: those that cover 5 s of that minute.
STUDENT_OFFSETS_S = np.arange(20.0, MINUTE_S + 1, STEP_S)
_ECG_OFFSETS_S = np.arange(STEP_S / 2, MINUTE_S, STEP_S)
LEARNED = 0.25
"""Below this, too few of a federation's rounds and examples had an output's labels."""
END_OFFSET = 1.9
"""Added to the logit of an end, this puts 0 where the event F1 is highest in real nights."""
_SLEEP_OFFSET, _SLEEP_SLOPE = 0.35, 1.2
"""The offset puts 0.5 where kappa is highest, and the slope keeps the expected hours of sleep right."""


@dataclass(frozen=True, eq=False)
class Prediction:
    """A network's logits through one night."""

    task: Task
    times_s: FloatArray
    logits: FloatArray
    inside: FloatArray | None = None
    """Logits of being inside an event. This and `end` are None unless the model has learned timed events."""
    end: FloatArray | None = None
    """Logits of an event's end."""
    asleep: FloatArray | None = None
    """Logits of sleep. None unless the model has learned sleep stages."""

    def __getitem__(self, keep: BoolArray) -> Self:
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **{name: array[keep] for name, array in arrays.items()})  # type: ignore[arg-type]

    def sleep_probability(self, starts_s: FloatArray) -> FloatArray | None:
        """Return the probability of sleep in each minute."""
        if self.asleep is None:
            return None
        logits = np.interp(starts_s[:, None] + _ECG_OFFSETS_S, self.times_s, self.asleep).mean(axis=1)
        return expit(_SLEEP_SLOPE * (logits - _SLEEP_OFFSET))

    def at(self, times_s: FloatArray) -> FloatArray:
        return np.interp(times_s, self.times_s, self.logits)

    def minutes(self, starts_s: FloatArray) -> FloatArray:
        """Return one logit for each minute."""
        if self.task == "ecg":
            return self.at(starts_s[:, None] + _ECG_OFFSETS_S).mean(axis=1)
        return self.at(starts_s[:, None] + STUDENT_OFFSETS_S).max(axis=1)


class SegmentPrediction:
    """The logits of a network that reads one segment at a time. Only those asked for are worked out."""

    def __init__(self, read: Callable[[FloatArray], FloatArray]) -> None:
        self._read = read
        self._known: dict[float, float] = {}

    def at(self, times_s: FloatArray) -> FloatArray:
        new = sorted(set(times_s.tolist()) - self._known.keys())
        self._known.update(zip(new, self._read(np.array(new))[:, 0].tolist(), strict=True))
        return np.array([self._known[time_s] for time_s in times_s.tolist()])

    def minutes(self, starts_s: FloatArray) -> FloatArray:
        return self.at(starts_s + MINUTE_S / 2)

    def sleep_probability(self, starts_s: FloatArray) -> None:
        """These networks know nothing of sleep."""
