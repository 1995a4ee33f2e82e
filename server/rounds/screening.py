"""Finding the updates that no honest site could send, before they reach the model or its optimiser."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fedapnea.server.strategies.robust import update_norm
from fedapnea.shared.models.detector import Weights
from fedapnea.shared.models.network import Network
from fedapnea.shared.protocol.messages import Noise, Payload, Schedule, Update
from fedapnea.shared.training.dp_sgd import gradient_rate
from fedapnea.shared.training.loop import PLAIN_REACH, learning_rate
from fedapnea.shared.training.output_layer import output_mask

_ROUNDING = 1.01
_NOISE_TAIL = 8  # The length of standard normal noise passes its mean by this much once in 10**13 draws.
_TIMES_OTHER_SITES = 10
_TIMES_EARLIER_ROUNDS = 20
_LONGEST_ADAM_STEP = 2.35  # For one weight, in learning rates, at betas of 0.9 and 0.99.


@dataclass(frozen=True, eq=False)
class Screen:
    """The limits of one round. A length is the Euclidean norm of a change to the trainable weights."""

    network: Network
    start: Weights
    trainable: Collection[str]
    schedule: Schedule
    noise: Noise | None

    def length(self, update: Payload[Update]) -> float:
        """A private round moves no buffer, so there a change to one counts too."""
        names = self.start if self.noise else self.trainable
        return update_norm({name: self.start[name] for name in names}, update.weights)

    def limits(self, updates: Sequence[Payload[Update]]) -> list[float]:
        """Return how long each site's update may be. Only the limit of one that is too long is exact."""
        limits = [self._possible(update.body, sites=1) for update in updates]
        if self._is_tight:
            return limits
        lengths = np.array([self.length(update) for update in updates])
        examples = np.array([update.body.examples for update in updates], np.float64)
        moved = (lengths > 0) & (examples > 0)
        # No median of the others lies below this, so few updates need one worked out for them.
        lower_half = np.sort(lengths[moved])[: max(1, moved.sum() // 2)]
        for own in np.flatnonzero(lengths > _TIMES_OTHER_SITES * lower_half.max(initial=0)):
            others = moved & (np.arange(len(updates)) != own)
            if others.sum() >= 2:  # More examples are more steps, and so may be a longer way.
                usual = np.median(lengths[others] * np.maximum(1, examples[own] / examples[others]))
                limits[own] = min(limits[own], _TIMES_OTHER_SITES * float(usual))
        return limits

    def limit_of_mean(self, mean: Update, sites: int, longest_before: float) -> float:
        """Return how long the mean may be that secure aggregation gave."""
        limit = self._possible(mean, sites)
        if self._is_tight or not longest_before:
            return limit
        return min(limit, _TIMES_EARLIER_ROUNDS * longest_before)

    @property
    def _is_tight(self) -> bool:
        """Whether honest updates come near what is possible. Many steps of Adam stay far below it."""
        return self.schedule.plain_steps or self.noise is not None

    @cached_property
    def _root(self) -> float:
        """Of the number of weights that may move."""
        moved = output_mask(self.network).sum() if self.noise and self.noise.output_only else None
        return math.sqrt(moved or sum(array.size for array in self.start.values()))

    def _possible(self, update: Update, sites: int) -> float:
        """What follows from the training loop itself, in which each gradient is clipped."""
        noise, count, root = self.noise, max(update.examples, 1), self._root
        if noise and (rate := gradient_rate(self.network, self.schedule, noise)):
            total = noise.clip * (count + sites * noise.multiplier * (root + _NOISE_TAIL))
            return _ROUNDING * rate * total / (noise.sampling_rate * count)
        if self.schedule.plain_steps:
            return _ROUNDING * PLAIN_REACH
        if noise:
            return _ROUNDING * learning_rate(self.network, self.schedule) * root
        steps = 1 + count * self.schedule.epochs  # As if each batch were one example.
        return steps * _LONGEST_ADAM_STEP * (self.schedule.learning_rate or self.network.learning_rate) * root
