"""The layers of the networks that read whole nights.

Sequences are kept as (example, channel, 1, time) with channels last in memory, where a CPU convolves
twice as fast as in one dimension. No layer keeps batch statistics, which differ from site to site.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from fedapnea.shared.core.events import STEP_S
from fedapnea.shared.features.heart import FS
from fedapnea.shared.models.layers.scalogram import BANDS, MODULATIONS, modulations, scalogram

_PER_STEP = round(STEP_S * FS)
_LASTING_STEPS = 241  # 20 minutes.
_USUAL_LEVEL = -5.3  # The logarithm of a typical heart's swing in one band.
_BAND_DROPOUT = 0.16
_MODULATION_DROPOUT = 0.3
_USUAL_MODULATION = 0.06


class TraceEncoder(nn.Module):
    """From a trace at 2 Hz to features at each step: which rhythms it has, and how they come and go.

    The shape of the trace is left out on purpose. It differs so much between hearts that a network
    learns its training people by it, and does worse on anyone else. An `optional` trace adds nothing
    where it is absent, and nothing until it has been trained on.
    """

    def __init__(self, width: int, *, optional: bool = False) -> None:
        super().__init__()
        self.mix = convolution(2 * BANDS + 1, width, 1)
        self.optional = optional
        if optional:
            zeroed(self.mix)

    def forward(self, trace: Tensor, present: Tensor) -> Tensor:
        return self.read(scalogram(trace * present), present)

    def read(self, bands: Tensor, present: Tensor) -> Tensor:
        features = rhythms(bands)
        if self.training:
            features = features * _surviving_bands(features)
        share = step_means(present[:, None])
        steps = self.mix(as_image(torch.cat([features, 1 - share], dim=1)))
        return steps * share[:, None] if self.optional else steps


class ModulationEncoder(nn.Module):
    """From a scalogram to features at each step: how breathing's mark on the heart waxes and wanes."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.mix = convolution(MODULATIONS, width, 1)

    def forward(self, bands: Tensor) -> Tensor:
        steps = self.mix(as_image(1.5 * torch.log(modulations(bands) / _USUAL_MODULATION + 0.1)))
        if not self.training:
            return steps * (1 - _MODULATION_DROPOUT)
        return steps * (torch.rand(len(steps), 1, 1, 1, device=steps.device) > _MODULATION_DROPOUT)


class ContextStack(nn.Module):
    """Residual convolutions that double their reach to five minutes either way, then one logit a step."""

    def __init__(self, width: int, layers: int = 6) -> None:
        super().__init__()
        self.blocks = nn.ModuleList(
            convolution(width, width, 3, dilation=2**layer) for layer in range(layers)
        )
        self.logit = convolution(width, 1, 1)

    def forward(self, steps: Tensor) -> Tensor:
        for block in self.blocks:
            steps = steps + block(normalise(steps)).relu_()
        return self.logit(normalise(steps))[:, 0, 0]


def step_means(traces: Tensor) -> Tensor:
    """Return the mean of (example, channel, time) over each step."""
    return functional.avg_pool1d(traces, _PER_STEP)


def rhythms(strength: Tensor) -> Tensor:
    """Split each band's strength into what comes and goes, and what stays."""
    lasting = _moving_mean(strength, _LASTING_STEPS)
    level = lasting.mean(dim=1, keepdim=True)
    return torch.cat([2 * (strength - lasting), 1.5 * (lasting - level) + level - _USUAL_LEVEL], dim=1)


def _surviving_bands(rhythms: Tensor) -> Tensor:
    """Return a mask that hides bands in runs, because neighbours say much the same."""
    draws = torch.randn(len(rhythms), 1, rhythms.shape[1], device=rhythms.device)
    shared_draws = functional.avg_pool1d(draws, 3, stride=1, padding=1) * math.sqrt(3)
    return torch.special.ndtr(shared_draws).transpose(1, 2) > _BAND_DROPOUT


def _moving_mean(values: Tensor, length: int) -> Tensor:
    total = functional.pad(values, (length // 2 + 1, length // 2), mode="replicate").cumsum(-1)
    return (total[..., length:] - total[..., :-length]) / length


def normalise(steps: Tensor) -> Tensor:
    return functional.layer_norm(steps.permute(0, 2, 3, 1), steps.shape[1:2]).permute(0, 3, 1, 2)


def as_image(sequences: Tensor) -> Tensor:
    return sequences[:, :, None].contiguous(memory_format=torch.channels_last)


def convolution(inputs: int, outputs: int, size: int, *, dilation: int = 1) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, (1, size), padding=(0, size // 2 * dilation), dilation=(1, dilation))


def zeroed(layer: nn.Conv2d) -> nn.Conv2d:
    """Return a layer that adds nothing until it has been trained on."""
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer
