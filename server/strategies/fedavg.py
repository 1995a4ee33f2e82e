"""Federated averaging (McMahan et al., 2017)."""

from collections.abc import Sequence

import numpy as np

from fedapnea.server.strategies.inputs import AggregationInput
from fedapnea.shared.core.arrays import FloatArray


def mean(arrays: Sequence[FloatArray], examples: Sequence[int]) -> FloatArray:
    """Return the mean of the sites' arrays, weighted by their examples."""
    return np.average(np.array(arrays, dtype=np.float64), axis=0, weights=examples)


def step(inputs: AggregationInput) -> FloatArray:
    return inputs.change
