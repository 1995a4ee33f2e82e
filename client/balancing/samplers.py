"""Samplers that wrap a network's own, so that the training loop knows nothing of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fedapnea.client.balancing.pools import Pool, about_mean
from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.samplers.examples import Batch, Example, Forward, LabelledNight, Sampler
from fedapnea.shared.training.augmentation import on_the_fly

_SYNTHETIC = -1
"""In place of a night's number. The example's `centre_s` is then its number among the synthetic ones."""


@dataclass(frozen=True)
class _Wrapper:
    own: Sampler

    def predict(self, inputs: Float32Array, forward: Forward) -> tuple[FloatArray, FloatArray]:
        return self.own.predict(inputs, forward)


@dataclass(frozen=True)
class Resampled(_Wrapper):
    """An epoch is as long as it would have been, so that no method wins by being given more steps."""

    pool: Pool

    def examples(self, nights: Sequence[LabelledNight], rng: np.random.Generator) -> list[Example]:
        real, wanted = self.pool.real, sum(len(night.target) for night in nights)
        drawn = np.resize(rng.permutation(len(real) + len(self.pool.synthetic)), wanted).tolist()
        return [
            real[number] if number < len(real) else Example(_SYNTHETIC, number - len(real))
            for number in drawn
        ]

    def batch(
        self, nights: Sequence[LabelledNight], examples: Sequence[Example], rng: np.random.Generator
    ) -> Batch:
        parts = []
        if real := [example for example in examples if example.night != _SYNTHETIC]:
            parts.append(self.own.batch(nights, real, rng)[:3])
        if synthetic := [
            self.pool.synthetic[int(number)] for night, number in examples if night == _SYNTHETIC
        ]:
            ones = np.ones((len(synthetic), 1), dtype=np.float32)
            parts.append((np.stack(synthetic), ones * self.pool.synthetic_apnea, ones))
        return Batch(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Perturbed(_Wrapper):
    def examples(self, nights: Sequence[LabelledNight], rng: np.random.Generator) -> list[Example]:
        return self.own.examples(nights, rng)

    def batch(
        self, nights: Sequence[LabelledNight], examples: Sequence[Example], rng: np.random.Generator
    ) -> Batch:
        batch = self.own.batch(nights, examples, rng)
        return batch._replace(inputs=about_mean(on_the_fly, batch.inputs, rng))
