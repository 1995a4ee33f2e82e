"""Fixed features of the heart's swing with each breath (respiratory sinus arrhythmia).

Quiet sleep breathes evenly. In a run of apneas the swing loses its rhythm, changes its rate, and comes and
goes in step with the slow cycle of the heart rate. The scalogram's bands are too wide to show any of that.
"""

import torch
from torch import Tensor
from torch.nn import functional

from fedapnea.shared.models.layers.cycles import smooth, to_frames
from fedapnea.shared.models.layers.encoders import step_means

_FRAMES = (3, 7, 25)
_LONGEST_LAG = 32  # In samples: about four breaths.
_COUPLING_STEPS = 4  # Either way.
_ROWS = 10 + 2 * _COUPLING_STEPS + 1
BREATHING_FEATURES = len(_FRAMES) * _ROWS
_SLOW_SAMPLES = 7  # Twice a mean of this many leaves what is slower than breathing.
_LEAST_POWER = 1e-6
_USUAL_STEPS = 15  # Like a Gaussian with a standard deviation of 30 s.
_SPREAD_STEPS = 37


def breathing_features(trace: Tensor, present: Tensor) -> Tensor:
    """From (example, time) and the share of each frame that is present to (example, feature, frame)."""
    slow = _moving_mean(_moving_mean(trace[:, None]))
    swing = trace[:, None] - slow
    power = step_means(swing.square()).to(trace.dtype) + _LEAST_POWER
    strength = _departure(power.log())
    change = step_means((swing - functional.pad(swing, (1, -1))).square()).to(trace.dtype)
    rate = _local_mean(change + _LEAST_POWER).log() - _local_mean(power).log()
    cycle, envelope = _standardised(_departure(step_means(slow).to(trace.dtype))), _standardised(strength)
    hastening = _departure(rate)
    steps = [
        2.5 * (rate + 0.4),
        12 * (hastening.abs() - 0.19),
        4.5 * (strength.abs() - 0.61),
        9 * (hastening * envelope + 0.07),
        12 * hastening * cycle,
        4.5 * envelope * _neighbours(cycle, _COUPLING_STEPS, _COUPLING_STEPS),
    ]
    frames = torch.cat([_regularity(swing), to_frames(torch.cat(steps, dim=1))], dim=1)
    return torch.cat([smooth(frames, length, present) for length in _FRAMES], dim=1)


def _regularity(swing: Tensor) -> Tensor:
    """Return, for each frame, the autocorrelation's trough, its next peaks and its size further out."""
    earlier = _neighbours(swing, _LONGEST_LAG, 0).flip(1)
    products = _local_mean(to_frames(step_means(swing * earlier).to(swing.dtype)))
    by_lag = (products[:, 2:] / (products[:, :1] + _LEAST_POWER)).clamp(-1, 1)
    rows = [
        6 * (by_lag[:, :6].amin(dim=1) + 0.48),
        6 * (by_lag[:, 3:12].amax(dim=1) - 0.29),
        6 * (by_lag[:, 12:22].amax(dim=1) - 0.29),
        6 * (by_lag[:, 22:].amax(dim=1) - 0.26),
        10 * (by_lag[:, 10:].square().mean(dim=1).sqrt() - 0.21),
    ]
    return torch.stack(rows, dim=1)


def _neighbours(values: Tensor, before: int, after: int) -> Tensor:
    """From (example, 1, time) to (example, shift, time), the earliest first."""
    return functional.pad(values[:, 0], (before, after)).unfold(-1, before + after + 1, 1).transpose(1, 2)


def _moving_mean(values: Tensor) -> Tensor:
    return _neighbours(values, _SLOW_SAMPLES // 2, _SLOW_SAMPLES // 2).mean(dim=1, keepdim=True)


def _local_mean(values: Tensor) -> Tensor:
    """Without running sums, which would lose a quiet moment's power among the night's."""
    padded = functional.pad(values, (1, 1), mode="replicate")
    return (padded[..., :-2] + 2 * values + padded[..., 2:]) / 4


def _departure(steps: Tensor) -> Tensor:
    return steps - smooth(steps, _USUAL_STEPS, torch.ones_like(steps))


def _standardised(steps: Tensor) -> Tensor:
    return steps / (smooth(steps.square(), _SPREAD_STEPS, torch.ones_like(steps)).clamp(min=0) + 1e-6).sqrt()
