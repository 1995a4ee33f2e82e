"""The sampler of the published ECG models, which judge each minute by one segment centred on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.core.events import STEP_S
from fedapnea.shared.samplers.examples import Batch, Example, Forward, LabelledNight

_SAMPLES_AT_ONCE = 50_000  # A few minutes of waveform, or a whole night of features.
_MOST_DEVIATIONS = 4.0


@dataclass(frozen=True)
class SegmentSampler:
    """A segment that runs past an end of the night is padded by reflection."""

    fs: float
    """The rate of the features, in Hz."""
    length: int
    """In samples."""
    standardised: bool = False
    """Whether each segment is z-scored by itself, and clipped."""

    def examples(self, nights: Sequence[LabelledNight], rng: np.random.Generator) -> list[Example]:
        return [
            Example(index, centre_s)
            for index, night in enumerate(nights)
            for centre_s in night.centre_s.tolist()
        ]

    def batch(
        self, nights: Sequence[LabelledNight], examples: Sequence[Example], rng: np.random.Generator
    ) -> Batch:
        segments, labels = [], []
        for index, centre_s in examples:
            night = nights[index]
            row = night.centre_s.searchsorted(centre_s)
            segments.append(self._cut(night.inputs, centre_s))
            labels.append((night.target[row], night.weight[row]))
        targets, weights = np.array(labels, dtype=np.float32).T.copy()[..., None]
        return Batch(self._stack(segments), targets, weights)

    def read(self, inputs: Float32Array, centres_s: FloatArray, forward: Forward) -> FloatArray:
        """Return the network's outputs for the segment at each time, as (segment, output)."""
        at_once = max(1, _SAMPLES_AT_ONCE // self.length)
        parts = (centres_s[first : first + at_once].tolist() for first in range(0, len(centres_s), at_once))
        outputs = [forward(self._stack([self._cut(inputs, at_s) for at_s in part])) for part in parts]
        return np.concatenate(outputs) if outputs else np.empty((0, 1))

    def predict(self, inputs: Float32Array, forward: Forward) -> tuple[FloatArray, FloatArray]:
        times_s = np.arange(0, inputs.shape[1] / self.fs, STEP_S)
        return times_s, self.read(inputs, times_s, forward)[:, 0]

    def _cut(self, inputs: Float32Array, centre_s: float) -> Float32Array:
        start, samples = round(centre_s * self.fs) - self.length // 2, inputs.shape[1]
        if 0 <= start <= samples - self.length:
            return inputs[:, start : start + self.length]
        folded = np.arange(start, start + self.length) % (2 * samples)
        return inputs[:, np.minimum(folded, 2 * samples - 1 - folded)]

    def _stack(self, segments: Sequence[Float32Array]) -> Float32Array:
        stack = np.array(segments, dtype=np.float32)
        if not self.standardised:
            return stack
        scores = (stack - stack.mean(axis=-1, keepdims=True)) / (stack.std(axis=-1, keepdims=True) + 1e-6)
        return scores.clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
