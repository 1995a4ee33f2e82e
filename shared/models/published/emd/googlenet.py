"""GoogLeNet (Szegedy et al., 2015) on scalograms, without its auxiliary classifiers."""

import torch
from torch import Tensor, nn

from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.published.emd.mode_network import ModeNetwork
from fedapnea.shared.models.published.emd.morlet import MorletScalogram

_STAGES = (
    ((64, 96, 128, 16, 32, 32), (128, 128, 192, 32, 96, 64)),
    (
        (192, 96, 208, 16, 48, 64),
        (160, 112, 224, 24, 64, 64),
        (128, 128, 256, 24, 64, 64),
        (112, 144, 288, 32, 64, 64),
        (256, 160, 320, 32, 128, 128),
    ),
    ((256, 160, 320, 32, 128, 128), (384, 192, 384, 48, 128, 128)),
)
"""Each inception module's filters: 1x1; reduction and 3x3; reduction and 5x5; after pooling."""


class GoogLeNet(ModeNetwork):
    learning_rate = 1e-4

    def __init__(self, architecture: Architecture) -> None:
        layers = [MorletScalogram(224), _convolution(3, 64, 7, stride=2), _halving(), nn.LocalResponseNorm(5)]
        layers += [_convolution(64, 64, 1), _convolution(64, 192, 3), nn.LocalResponseNorm(5)]
        width = 192
        for stage in _STAGES:
            layers.append(_halving())
            for filters in stage:
                layers.append(inception := _Inception(width, filters))
                width = inception.width
        head = nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Dropout(0.4), nn.Linear(width, 2)
        super().__init__(architecture, *layers, *head)


class _Inception(nn.Module):
    def __init__(self, inputs: int, filters: tuple[int, ...]) -> None:
        super().__init__()
        ones, before_threes, threes, before_fives, fives, pooled = filters
        self.width = ones + threes + fives + pooled
        self.branches = nn.ModuleList(
            [
                _convolution(inputs, ones, 1),
                nn.Sequential(_convolution(inputs, before_threes, 1), _convolution(before_threes, threes, 3)),
                nn.Sequential(_convolution(inputs, before_fives, 1), _convolution(before_fives, fives, 5)),
                nn.Sequential(nn.MaxPool2d(3, stride=1, padding=1), _convolution(inputs, pooled, 1)),
            ]
        )

    def forward(self, inputs: Tensor) -> Tensor:
        return torch.cat([branch(inputs) for branch in self.branches], dim=1)


def _convolution(inputs: int, outputs: int, size: int, *, stride: int = 1) -> nn.Module:
    layer = nn.Conv2d(inputs, outputs, size, stride=stride, padding=size // 2)
    nn.init.kaiming_normal_(layer.weight)
    return nn.Sequential(layer, nn.ReLU())


def _halving() -> nn.Module:
    return nn.MaxPool2d(3, stride=2, ceil_mode=True)
