"""Variations on a batch of heart features, for training.

Among them are synthetic apneas. Scored nights have few that stand alone, yet mild apnea is made of those.
"""

import torch
from torch import Tensor

from fedapnea.shared.core.events import MINUTE_S, STEP_S
from fedapnea.shared.features import heart
from fedapnea.shared.samplers.multitask import END_SIGMA_S, Output

_GAIN = 2.0  # A heart swings up to this factor more or less than it did.
_CHANCE = 0.2
_MOST_CYCLES = 8
_CYCLE_S = (35.0, 85.0)
_TIMED_CYCLE_S = (20.0, 120.0)
_RECOVERY = 0.15  # The share of a cycle that passes before the next pause begins.
_JITTER = 0.15
_SLOWING_CHANCE, _SLOWING_S = 0.3, 2.0
_SIZE = (1.5, 5.0)  # From crest to trough, in standard deviations of the crop.
_PAUSE = 0.7  # The share of a cycle in which the heart slows; in the rest it surges and recovers.


def vary_gains(inputs: Tensor) -> Tensor:
    draws = torch.rand(3, len(inputs), 1, device=inputs.device)
    inputs[:, heart.INTERVAL] *= _GAIN ** (2 * draws[0] - 1)
    inputs[:, heart.AMPLITUDE] *= _GAIN ** (2 * draws[1] - 1)
    # Half of the crops lose their amplitudes, so that the model also works on beat times alone.
    inputs[:, heart.HAS_AMPLITUDE] *= draws[2] < 0.5
    return inputs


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


def add_timed_surges(inputs: Tensor, targets: Tensor, weights: Tensor) -> None:
    """As `add_surges`, in place, for a batch with every `Output`, and with cycles from 20 s to 2 minutes."""
    chance, place, length, cycle, size, kind, drift = torch.rand(7, len(inputs), 1, device=inputs.device)
    cycle_s = _TIMED_CYCLE_S[0] * (_TIMED_CYCLE_S[1] / _TIMED_CYCLE_S[0]) ** cycle
    cycles = ((1 + length.square() * _MOST_CYCLES).floor() * MINUTE_S / cycle_s).ceil()
    times_s = torch.arange(inputs.shape[-1], device=inputs.device) / heart.FS
    phase = (times_s - place * times_s[-1]) / cycle_s + cycles / 2
    phase = phase + _JITTER * torch.sin(phase * (1 + drift) + 100 * drift)  # No two cycles are equally long.
    inside = (phase >= 0) & (phase < cycles)
    per_step = round(STEP_S * heart.FS)
    steps = inside[:, per_step // 2 :: per_step]
    chosen = (chance < _CHANCE) & ((targets[:, Output.MINUTE] * steps).sum(dim=1, keepdim=True) == 0)

    trace = inputs[:, heart.INTERVAL]
    height = (_SIZE[0] + size * (_SIZE[1] - _SIZE[0])) * trace.std(dim=1, keepdim=True)
    # Some hearts hardly surge, and only slow for a few beats as the pause ends.
    slowing = torch.exp(-0.5 * ((phase % 1 - _PAUSE) * cycle_s / _SLOWING_S) ** 2)
    shape = torch.where(kind < _SLOWING_CHANCE, slowing, _cycle(phase % 1))
    inputs[:, heart.INTERVAL] += chosen * inside * height * shape

    steps, within = chosen & steps, phase[:, per_step // 2 :: per_step] % 1
    from_end_s = (within - _PAUSE) * cycle_s
    made = {
        Output.MINUTE: torch.ones_like(within),
        Output.INSIDE: ((within > _RECOVERY) & (within < _PAUSE)).float(),
        Output.END: torch.exp(-0.5 * (from_end_s / END_SIGMA_S) ** 2),
    }
    for output, target in made.items():
        targets[:, output] = torch.where(steps, target, targets[:, output])
        weights[:, output] = torch.where(steps, weights[:, Output.MINUTE], weights[:, output])
    weights[:, Output.ASLEEP] *= ~steps


def _cycle(phase: Tensor) -> Tensor:
    """The interval grows through the pause, and falls steeply at the arousal."""
    slowing = 0.4 * torch.sin(torch.pi * (phase / _PAUSE) ** 1.5)
    surge = -0.6 * torch.sin(torch.pi * ((phase - _PAUSE).clamp(min=0) / (1 - _PAUSE)) ** 0.8)
    return torch.where(phase < _PAUSE, slowing, surge)
