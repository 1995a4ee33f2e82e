"""Labelled nights, and the contract by which a network has them cut into examples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.hypnogram import Hypnogram


@dataclass(frozen=True, eq=False)
class LabelledNight:
    """A night's features, and labels in the order of time. What has no label is not learned from."""

    inputs: Float32Array
    """(channel, time), usually mapped from disk."""
    centre_s: FloatArray
    """The time of each label."""
    target: FloatArray
    """The probability of apnea, from 0 to 1."""
    weight: FloatArray
    """How much each label counts in the loss."""
    reach_s: float
    """Each label speaks for the time this close to its centre."""
    events: Events | None = None
    """Where the scorer timed them. They count only in the time that the labels speak for."""
    hypnogram: Hypnogram | None = None
    minute_target: FloatArray | None = None
    """For a student: a learned teacher's probability for the minute that begins 40 s before each centre."""


class Example(NamedTuple):
    night: int
    """Its place among the nights."""
    centre_s: float
    """The middle of the stretch to cut from that night."""


class Batch(NamedTuple):
    inputs: Float32Array
    """(example, channel, time)"""
    targets: Float32Array
    """The probability of apnea, for each of an example's logits."""
    weights: Float32Array
    """How much each target counts. 0 where there is no label."""
    positions: Float32Array | None = None
    """(example, time): where in `inputs` to read, between samples. By default they are read as they are."""


Forward = Callable[[Float32Array], FloatArray]


class Sampler(Protocol):
    """How a network reads a night: in long crops, or in short windows."""

    def examples(self, nights: Sequence[LabelledNight], rng: np.random.Generator) -> list[Example]:
        """Return one epoch of the nights, in any order."""

    def batch(
        self, nights: Sequence[LabelledNight], examples: Sequence[Example], rng: np.random.Generator
    ) -> Batch:
        """Cut these examples out of the nights."""

    def predict(self, inputs: Float32Array, forward: Forward) -> tuple[FloatArray, FloatArray]:
        """Return times `STEP_S` apart through a whole night, and the logit at each."""
