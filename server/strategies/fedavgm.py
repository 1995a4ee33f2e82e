"""Federated averaging with momentum at the server (Hsu et al., 2019)."""

from fedapnea.server.strategies.inputs import AggregationInput
from fedapnea.shared.core.arrays import FloatArray

MOMENTUM = 0.7


def step(inputs: AggregationInput) -> FloatArray:
    inputs.memory["velocity"] = MOMENTUM * inputs.memory.get("velocity", 0.0) + inputs.change
    return inputs.memory["velocity"]
