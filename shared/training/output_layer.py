"""The few weights of a trained model that differential privacy goes on to adapt."""

import math
from collections.abc import Sequence

import numpy as np

from fedapnea.shared.core.arrays import BoolArray
from fedapnea.shared.models.network import Network
from fedapnea.shared.protocol.messages import Noise

# Both were chosen on HuGCDN2014, MIT-BIH PSG and UCDDB, and not on the data set that is reported.
_ADAM_STEP_LENGTH = 0.09
_PATH_TIMES_VARIANCE = 0.012


def output_mask(network: Network) -> BoolArray:
    """Mark, among all parameters in a row, those of the last layers that give the logit of apnea.

    They are the layers called `logit`, except that of sleep, or else the last layer that it registers.
    """
    parameters = dict(network.named_parameters())
    trainable = [name for name, parameter in parameters.items() if parameter.requires_grad]
    last = trainable[-1].rpartition(".")[0]
    chosen = [name for name in trainable if "logit" in name and "sleep" not in name] or [
        name for name in trainable if name.rpartition(".")[0] == last
    ]
    masks = {name: np.zeros(parameter.shape or 1, np.bool_) for name, parameter in parameters.items()}
    for name in chosen:
        masks[name][0] = True  # Other rows give other outputs, such as sleep.
    return np.concatenate([mask.ravel() for mask in masks.values()])


def adam_rate(network: Network) -> float:
    """Adam's steps are as long whether they follow signal or noise, so they are kept short."""
    return _ADAM_STEP_LENGTH / math.sqrt(output_mask(network).sum())


def descent_rate(network: Network, noise: Noise, rounds: int, people: Sequence[int]) -> float:
    """Return the rate of gradient descent, for sites with so many `people`.

    Stopping early shrinks the model towards its start, as a prior would. So the longest path that it may take
    is inversely proportional to the variance of the run's mean gradient: few people or much noise leave the
    start as it is. The server cannot know whether sites share the noise, and takes each to add its own.
    """
    everyone = max(sum(people), 1)
    of_people = 1 / (everyone * int(output_mask(network).sum()))
    of_noise = len(people) * (noise.multiplier / (noise.sampling_rate * everyone)) ** 2 / rounds
    path = _PATH_TIMES_VARIANCE / (of_people + of_noise)
    return min(2 * path / (noise.clip * rounds), 1.0)  # The schedule halves it, on average.
