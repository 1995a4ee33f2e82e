"""The shape of a trace within half a minute either way, which is what times an event."""

import torch
from torch import Tensor, nn

from fedapnea.shared.core.events import STEP_S
from fedapnea.shared.features.heart import FS
from fedapnea.shared.models.layers.cycles import smooth
from fedapnea.shared.models.layers.encoders import as_image, convolution, step_means, zeroed

_HALF_STEP = round(STEP_S * FS / 2)
_REACH_STEPS = 6
_USUAL_STEPS = 49  # The trace's usual size is that of about five minutes.
_LARGE_SWING = 0.07


class ShapeEncoder(nn.Module):
    """Reads a trace twice: as it is, and as a multiple of its usual size. Both are kept within ±1."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.mix = convolution(4, width, 2 * _REACH_STEPS + 1)

    def forward(self, trace: Tensor, present: Tensor) -> Tensor:
        halves = (trace * present).unflatten(-1, (-1, 2, _HALF_STEP)).mean(dim=-1).transpose(1, 2)
        power = halves.square().mean(dim=1, keepdim=True)
        usual = (smooth(power, _USUAL_STEPS, torch.ones_like(power)).clamp(min=0) + 1e-5).sqrt()
        return self.mix(as_image(torch.cat([halves / _LARGE_SWING, halves / usual], dim=1).tanh()))


class WaveformEncoder(nn.Module):
    """Learned filters on a trace at its full rate, which see single breaths. Untrained, it adds 0."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.filters = nn.Conv1d(1, width, 5 * _HALF_STEP, stride=_HALF_STEP, padding=2 * _HALF_STEP)
        self.merge = nn.Conv1d(width, width, 6, stride=2, padding=2)
        self.mix = zeroed(convolution(width, width, 3))

    def forward(self, trace: Tensor, present: Tensor) -> Tensor:
        steps = self.merge(self.filters((trace * present / _LARGE_SWING).asinh()[:, None]).abs()).relu()
        return self.mix(as_image(steps)) * step_means(present[:, None])[:, None]
