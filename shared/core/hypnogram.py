"""The sleep stages that a scorer gave a night."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fedapnea.shared.core.arrays import BoolArray

EPOCH_S = 30.0


class Stage(IntEnum):
    """The AASM's stages. The older stages 3 and 4 are both N3, and movement time is unknown."""

    UNKNOWN = -1
    WAKE = 0
    N1 = 1
    N2 = 2
    N3 = 3
    REM = 4
    SLEEP = 5
    """Asleep, in a stage that the scorer did not name."""


@dataclass(frozen=True, eq=False)
class Hypnogram:
    """A `Stage` for each 30 s epoch of a recording, from its first sample to its end."""

    stages: NDArray[np.int8]

    @classmethod
    def from_spans(
        cls, start_s: ArrayLike, length_s: ArrayLike, stages: ArrayLike, duration_s: float
    ) -> Hypnogram:
        """Give each epoch the stage at its middle. Where spans overlap, the one that starts later wins."""
        starts = np.atleast_1d(np.asarray(start_s, dtype=np.float64))
        middles_s = (np.arange(math.ceil(round(duration_s, 3) / EPOCH_S)) + 0.5) * EPOCH_S
        firsts, stops = np.searchsorted(middles_s, [starts, starts + np.asarray(length_s)])
        codes = np.broadcast_to(stages, starts.shape)
        epochs = np.full(len(middles_s), Stage.UNKNOWN, dtype=np.int8)
        for at in np.lexsort((codes, starts)):
            epochs[firsts[at] : stops[at]] = codes[at]
        return cls(epochs)

    @property
    def known(self) -> BoolArray:
        return self.stages > Stage.UNKNOWN

    @property
    def asleep(self) -> BoolArray:
        return self.stages > Stage.WAKE

    @property
    def sleep_s(self) -> float:
        return float(self.asleep.sum() * EPOCH_S)

    def at(self, times_s: ArrayLike) -> NDArray[np.int8]:
        """Return the stage at each time, which is unknown outside the recording."""
        epochs = np.floor(np.asarray(times_s) / EPOCH_S).clip(-1, len(self.stages)).astype(np.int64)
        return np.append(self.stages, np.int8(Stage.UNKNOWN))[epochs]
