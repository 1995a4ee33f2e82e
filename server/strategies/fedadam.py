"""Adam at the server, on the change that plain gradient steps made at the sites (Reddi et al., 2021).

In rounds of about one batch the sites have no time to drift apart, so the federation follows the path
that pooled training would. It needs some hundreds of such rounds.
"""

import numpy as np

from fedapnea.server.strategies.inputs import AggregationInput
from fedapnea.shared.core.arrays import FloatArray

BETAS = (0.85, 0.99)
EPSILON = 1e-7


def step(inputs: AggregationInput) -> FloatArray:
    memory, (first, second) = inputs.memory, BETAS
    memory["steps"] = memory.get("steps", np.zeros(1)) + 1
    memory["mean"] = first * memory.get("mean", 0.0) + (1 - first) * inputs.change
    memory["square"] = second * memory.get("square", 0.0) + (1 - second) * inputs.change**2
    mean = memory["mean"] / (1 - first ** memory["steps"])
    size = np.sqrt(memory["square"] / (1 - second ** memory["steps"]))
    return inputs.optimizer.rate * (mean / (size + EPSILON) - inputs.optimizer.weight_decay * inputs.weights)
