"""What a strategy has before it when it makes the server's step."""

from dataclasses import dataclass

from fedapnea.shared.core.arrays import FloatArray

Memory = dict[str, FloatArray]
"""What a strategy carries from round to round."""


@dataclass(frozen=True)
class OptimizerConfig:
    """The model's own settings at this point of the training, for a server that is the optimiser."""

    rate: float
    weight_decay: float


@dataclass(frozen=True, eq=False)
class AggregationInput:
    weights: FloatArray
    """The trainable weights at the start of the round, as one vector."""
    change: FloatArray
    """The sites' mean change to them."""
    memory: Memory
    """Arrays by name that last from round to round, and into a resumed run. Change it in place."""
    optimizer: OptimizerConfig
    """The model's learning `rate` and `weight_decay` in this round."""
