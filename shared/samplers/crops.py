"""The sampler of a network that reads a long stretch and gives a logit for every step of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.core.events import STEP_S
from fedapnea.shared.samplers.examples import Batch, Example, Forward, LabelledNight


@dataclass(frozen=True)
class CropSampler:
    """A crop that runs past a night's end goes on at its start, so no minute is seen less than another."""

    fs: float
    """The rate of the features, in Hz."""
    crop_s: float
    stretch: float
    """In training, time runs up to this factor slower or faster: apneas have no fixed rhythm."""

    def examples(self, nights: Sequence[LabelledNight], rng: np.random.Generator) -> list[Example]:
        crop_s = self._crop_s(nights)
        examples = []
        for index, night in enumerate(nights):
            duration_s = night.inputs.shape[1] / self.fs
            count = max(1, round(duration_s / crop_s))
            centres_s = (np.arange(count) + rng.random()) * duration_s / count
            examples += [Example(index, centre_s) for centre_s in centres_s.tolist()]
        return examples

    def batch(
        self, nights: Sequence[LabelledNight], examples: Sequence[Example], rng: np.random.Generator
    ) -> Batch:
        length = round(self._crop_s(nights) * self.fs)
        crops = [
            self._cut(nights[index], centre_s, length, speed=self.stretch ** rng.uniform(-1, 1))
            for index, centre_s in examples
        ]
        return Batch(*(np.array(column, dtype=np.float32) for column in zip(*crops, strict=True)))

    def predict(self, inputs: Float32Array, forward: Forward) -> tuple[FloatArray, FloatArray]:
        missing = -inputs.shape[1] % round(STEP_S * self.fs)
        logits = forward(np.pad(inputs, ((0, 0), (0, missing)))[None])[0]
        return (np.arange(logits.shape[-1]) + 0.5) * STEP_S, logits

    def _crop_s(self, nights: Sequence[LabelledNight]) -> float:
        longest_s = max(night.inputs.shape[1] for night in nights) / self.fs
        return min(self.crop_s, math.ceil(longest_s / STEP_S) * STEP_S)

    def _cut(
        self, night: LabelledNight, centre_s: float, length: int, speed: float
    ) -> tuple[Float32Array, FloatArray, FloatArray, FloatArray]:
        first, offset = divmod(centre_s * self.fs - length / 2 * speed, 1)
        positions = offset + np.arange(length) * speed
        samples = night.inputs.shape[1]
        start, span = int(first) % samples, math.ceil(length * self.stretch) + 2
        inputs = night.inputs[:, start : start + span]
        if inputs.shape[1] < span:
            inputs = night.inputs.take(np.arange(start, start + span), axis=1, mode="wrap")

        per_step = round(STEP_S * self.fs)
        steps_s = (start + positions[per_step // 2 :: per_step]) % samples / self.fs
        return inputs, *self._label(night, steps_s, speed), positions

    def _label(
        self, night: LabelledNight, steps_s: FloatArray, speed: float
    ) -> tuple[FloatArray, FloatArray]:
        """Return the targets and the weights of a crop's steps."""
        nearest = np.searchsorted((night.centre_s[:-1] + night.centre_s[1:]) / 2, steps_s)
        labelled = np.abs(night.centre_s[nearest] - steps_s) <= night.reach_s
        return night.target[nearest], night.weight[nearest] * labelled
