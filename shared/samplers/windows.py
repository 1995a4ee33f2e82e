"""The sampler of a network that reads one short window and gives one logit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.core.events import STEP_S
from fedapnea.shared.samplers.examples import Batch, Example, Forward, LabelledNight

_PREDICTION_BATCH = 64


@dataclass(frozen=True)
class WindowSampler:
    fs: float
    window_s: float

    @property
    def length(self) -> int:
        return round(self.window_s * self.fs)

    def examples(self, nights: Sequence[LabelledNight], rng: np.random.Generator) -> list[Example]:
        return [Example(index, centre_s) for index, night in enumerate(nights) for centre_s in night.centre_s]

    def batch(
        self, nights: Sequence[LabelledNight], examples: Sequence[Example], rng: np.random.Generator
    ) -> Batch:
        rows = []
        for index, centre_s in examples:
            night = nights[index]
            label = np.searchsorted(night.centre_s, [centre_s])
            rows.append((self._cut(night.inputs, centre_s), night.target[label], night.weight[label]))
        return Batch(*(np.array(column, dtype=np.float32) for column in zip(*rows, strict=True)))

    def predict(self, inputs: Float32Array, forward: Forward) -> tuple[FloatArray, FloatArray]:
        count = int((inputs.shape[1] - self.length) / self.fs // STEP_S) + 1
        centres_s = self.window_s / 2 + STEP_S * np.arange(count, dtype=np.float64)
        logits = [
            forward(np.array([self._cut(inputs, centre_s) for centre_s in part], dtype=np.float32))
            for part in np.array_split(centres_s, -(-count // _PREDICTION_BATCH))
        ]
        return centres_s, np.concatenate(logits)[:, 0]

    def _cut(self, inputs: Float32Array, centre_s: float) -> Float32Array:
        start = min(round((centre_s - self.window_s / 2) * self.fs), inputs.shape[1] - self.length)
        return inputs[:, start : start + self.length]
