"""Layouts that stand in front of a network's own, so that the training loop knows nothing of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from client.balancing.pools import Pool, about_mean
from shared.arrays import Float32Array, FloatArray
from shared.training.examples import Batch, Example, Forward, LabelledNight, Layout
from shared.training.perturbations import on_the_fly

_MADE = -1
"""In place of a night's number. The example's `centre_s` is then its number among the made ones."""


@dataclass(frozen=True)
class _Front:
    own: Layout

    def scan(self, inputs: Float32Array, forward: Forward) -> tuple[FloatArray, FloatArray]:
        return self.own.scan(inputs, forward)


@dataclass(frozen=True)
class Resampled(_Front):
    """A pass is as long as it would have been, so that no method wins by being given more steps."""

    pool: Pool

    def examples(self, nights: Sequence[LabelledNight], rng: np.random.Generator) -> list[Example]:
        real, wanted = self.pool.real, sum(len(night.target) for night in nights)
        drawn = np.resize(rng.permutation(len(real) + len(self.pool.made)), wanted).tolist()
        return [
            real[number] if number < len(real) else Example(_MADE, number - len(real)) for number in drawn
        ]

    def batch(
        self, nights: Sequence[LabelledNight], examples: Sequence[Example], rng: np.random.Generator
    ) -> Batch:
        parts = []
        if real := [example for example in examples if example.night != _MADE]:
            parts.append(self.own.batch(nights, real, rng)[:3])
        if made := [self.pool.made[int(number)] for night, number in examples if night == _MADE]:
            ones = np.ones((len(made), 1), dtype=np.float32)
            parts.append((np.stack(made), ones * self.pool.made_apnea, ones))
        return Batch(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Perturbed(_Front):
    def examples(self, nights: Sequence[LabelledNight], rng: np.random.Generator) -> list[Example]:
        return self.own.examples(nights, rng)

    def batch(
        self, nights: Sequence[LabelledNight], examples: Sequence[Example], rng: np.random.Generator
    ) -> Batch:
        batch = self.own.batch(nights, examples, rng)
        return batch._replace(inputs=about_mean(on_the_fly, batch.inputs, rng))
