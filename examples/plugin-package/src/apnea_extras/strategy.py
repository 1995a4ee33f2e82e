"""FedYogi (Reddi et al., 2021): Adam at the server, with a second moment that changes slowly."""

import numpy as np
from numpy.typing import NDArray

from fedapnea.plugins import AggregationInput, Strategy


def step(inputs: AggregationInput) -> NDArray[np.float64]:
    """From the sites' mean change in the weights to the model's. `inputs.memory` is checkpointed."""
    memory, squared = inputs.memory, inputs.change**2
    first, second = memory.get("first", 0.0), memory.get("second", squared)
    memory["first"] = 0.9 * first + 0.1 * inputs.change
    memory["second"] = second - 0.01 * squared * np.sign(second - squared)
    return inputs.optimizer.rate * memory["first"] / (np.sqrt(memory["second"]) + 1e-4)


fedyogi = Strategy(step, plain_steps=True)
