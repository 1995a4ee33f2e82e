"""Batch normalisation for sites so small that a round may hold a single example."""

from torch import Tensor, nn
from torch.nn.functional import batch_norm


class BatchNorm(nn.BatchNorm1d):
    """A lone value has no spread, and is normalised by the running statistics instead."""

    def forward(self, inputs: Tensor) -> Tensor:
        if inputs.numel() > self.num_features:
            return super().forward(inputs)
        return batch_norm(inputs, self.running_mean, self.running_var, self.weight, self.bias, eps=self.eps)
