"""One-dimensional layers on pictures of one row, channels last, where a CPU convolves twice as fast."""

import torch
from torch import Tensor, nn


class AsRow(nn.Module):
    """From (example, channel, time) to what the other layers here read."""

    def forward(self, sequences: Tensor) -> Tensor:
        return sequences[:, :, None].contiguous(memory_format=torch.channels_last)


def convolution(inputs: int, outputs: int, size: int, *, stride: int = 1) -> nn.Conv2d:
    """Return a convolution without padding, with He's starting weights."""
    layer = nn.Conv2d(inputs, outputs, (1, size), stride=(1, stride))
    nn.init.kaiming_normal_(layer.weight)
    layer.weight.data = layer.weight.data.to(memory_format=torch.channels_last)
    return layer


def pooling(size: int) -> nn.MaxPool2d:
    return nn.MaxPool2d((1, size))
