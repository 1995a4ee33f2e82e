"""Crops with a student's two targets: the UDF's label of each window, and the teacher's of each minute."""

from dataclasses import dataclass, replace

import numpy as np

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.samplers.crops import CropSampler
from fedapnea.shared.samplers.examples import LabelledNight


@dataclass(frozen=True)
class StudentSampler(CropSampler):
    def _label(
        self, night: LabelledNight, steps_s: FloatArray, speed: float
    ) -> tuple[FloatArray, FloatArray]:
        """Return (window or minute, step) targets and weights."""
        window, weight = super()._label(night, steps_s, speed)
        if night.minute_target is None:
            return np.array([window, window]), np.array([weight, np.zeros(len(weight))])
        minute, _ = super()._label(replace(night, target=night.minute_target), steps_s, speed)
        return np.array([window, minute]), np.array([weight, weight > 0])
