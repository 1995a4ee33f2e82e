"""The few weights of a trained model that differential privacy goes on to adapt."""

import math

import numpy as np

from fedapnea.shared.core.arrays import BoolArray
from fedapnea.shared.models.network import Network

_STEP_LENGTH = 0.18
"""Of one of Adam's steps, over all those weights. Chosen on other data sets than the one that is reported."""


def output_mask(network: Network) -> BoolArray:
    """Mark, among all parameters in a row, those of the last layers that give the logit of apnea.

    They are the layers called `logit` or, in a network that has none, the last that it registers.
    """
    parameters = dict(network.named_parameters())
    trainable = [name for name, parameter in parameters.items() if parameter.requires_grad]
    last = trainable[-1].rpartition(".")[0]
    chosen = [name for name in trainable if "logit" in name] or [
        name for name in trainable if name.rpartition(".")[0] == last
    ]
    masks = {name: np.zeros(parameter.shape or 1, np.bool_) for name, parameter in parameters.items()}
    for name in chosen:
        masks[name][0] = True  # Other rows give other outputs, such as sleep.
    return np.concatenate([mask.ravel() for mask in masks.values()])


def output_learning_rate(network: Network) -> float:
    return _STEP_LENGTH / math.sqrt(output_mask(network).sum())
