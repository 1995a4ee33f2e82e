"""A hook through which an experiment can alter a site's training labels. No server can ask for it."""

from dataclasses import dataclass

import numpy as np

from fedapnea.shared.core.arrays import BoolArray, FloatArray, IntArray
from fedapnea.shared.core.events import Events


@dataclass(frozen=True)
class LabelTransform:
    """Changes nothing. A subclass must be hashable, since it is part of the key of cached labels."""

    def kept_minutes(self, record: str, apnea: BoolArray) -> BoolArray:
        """Return which of a reference's minutes keep their label."""
        return np.ones_like(apnea)

    def counted_minutes(self, apnea: BoolArray) -> IntArray:
        """Return the indices of the kept minutes that calibration counts. One may stand several times."""
        return np.arange(len(apnea))

    def apply_to_events(self, record: str, events: Events) -> Events:
        return events

    def apply_to_targets(self, record: str, targets: FloatArray) -> FloatArray:
        return targets


IDENTITY = LabelTransform()
