"""Synthetic apneas for training. Scored nights have few that stand alone, yet mild apnea is made of those."""

import torch
from torch import Tensor

from fedapnea.shared.core.events import STEP_S
from fedapnea.shared.features import heart

_CHANCE = 0.2
_MOST_CYCLES = 8
_CYCLE_S = (35.0, 85.0)
_SIZE = (1.5, 5.0)  # From crest to trough, in standard deviations of the crop.
_PAUSE = 0.7  # The share of a cycle in which the heart slows; in the rest it surges and recovers.


def add_surges(inputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
    """Return a batch of heart features in which some normal stretches have gained a short run of apneas."""
    chance, place, cycles, cycle, size = torch.rand(5, len(inputs), 1, device=inputs.device)
    cycles = 1 + (cycles.square() * _MOST_CYCLES).floor()
    cycle_s = _CYCLE_S[0] + cycle * (_CYCLE_S[1] - _CYCLE_S[0])
    times_s = torch.arange(inputs.shape[-1], device=inputs.device) / heart.FS
    phase = (times_s - place * times_s[-1]) / cycle_s + cycles / 2
    inside = (phase >= 0) & (phase < cycles)
    per_step = round(STEP_S * heart.FS)
    steps = inside[:, per_step // 2 :: per_step]
    chosen = (chance < _CHANCE) & ((targets * steps).sum(dim=1, keepdim=True) == 0)

    trace = inputs[:, heart.INTERVAL]
    height = (_SIZE[0] + size * (_SIZE[1] - _SIZE[0])) * trace.std(dim=1, keepdim=True)
    changed = inputs.clone()
    changed[:, heart.INTERVAL] += chosen * inside * height * _cycle(phase % 1)
    return changed, torch.where(chosen & steps, 1, targets)


def _cycle(phase: Tensor) -> Tensor:
    """The interval grows through the pause, and falls steeply at the arousal."""
    slowing = 0.4 * torch.sin(torch.pi * (phase / _PAUSE) ** 1.5)
    surge = -0.6 * torch.sin(torch.pi * ((phase - _PAUSE).clamp(min=0) / (1 - _PAUSE)) ** 0.8)
    return torch.where(phase < _PAUSE, slowing, surge)
