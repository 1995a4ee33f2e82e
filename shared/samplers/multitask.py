"""Crops with a target for each output of a multitask network, weighted 0 where a night has no such label."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.hypnogram import Stage
from fedapnea.shared.samplers.crops import CropSampler
from fedapnea.shared.samplers.examples import LabelledNight

END_SIGMA_S = 5.0
"""The target of an event's end is a Gaussian of height 1 and this standard deviation."""
_QUIET_STEPS = 6  # An event may end this long after its last apnea minute.
_QUIET_WEIGHT = 0.3
_DETAILED_WEIGHT = 2.5  # Of a night with timed events or stages. They are few, and scored most closely.


class Output(IntEnum):
    MINUTE = 0
    """The minute round this step is apnea."""
    INSIDE = 1
    END = 2
    ASLEEP = 3


@dataclass(frozen=True)
class MultitaskSampler(CropSampler):
    def _label(
        self, night: LabelledNight, steps_s: FloatArray, speed: float
    ) -> tuple[FloatArray, FloatArray]:
        """Return (output, step) targets and weights."""
        targets, weights = np.zeros((2, len(Output), len(steps_s)))
        if len(night.target):
            targets[Output.MINUTE], weights[Output.MINUTE] = super()._label(night, steps_s, speed)
        apnea, scored = targets[Output.MINUTE], weights[Output.MINUTE]
        if night.events is None:  # Nobody timed them, but there are none among normal minutes.
            near = np.convolve(apnea + (scored == 0), np.ones(2 * _QUIET_STEPS + 1))
            weights[[Output.INSIDE, Output.END]] = (
                _QUIET_WEIGHT * scored * (near[_QUIET_STEPS:-_QUIET_STEPS] == 0)
            )
        else:
            weights[[Output.INSIDE, Output.END]] = scored
            targets[Output.INSIDE], targets[Output.END] = _event_targets(night.events, steps_s, speed)
        if night.hypnogram is not None:
            stages = night.hypnogram.at(steps_s)
            targets[Output.ASLEEP], weights[Output.ASLEEP] = stages > Stage.WAKE, stages != Stage.UNKNOWN
        return targets, weights * (_DETAILED_WEIGHT if night.events is not None or night.hypnogram else 1)


def _event_targets(events: Events, steps_s: FloatArray, speed: float) -> tuple[FloatArray, FloatArray]:
    ends_s = np.r_[-np.inf, np.sort(events.end_s), np.inf]
    ended = np.searchsorted(ends_s, steps_s) - 1
    inside = np.searchsorted(events.start_s, steps_s) > ended
    from_end_s = np.minimum(steps_s - ends_s[ended], ends_s[ended + 1] - steps_s) / speed
    return inside.astype(np.float64), np.exp(-0.5 * (from_end_s / END_SIGMA_S) ** 2)
