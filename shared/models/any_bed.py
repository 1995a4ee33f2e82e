"""A student that starts from nothing: dilated convolutions on the traces which any bed sensor gives."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from fedapnea.shared.core.events import STEP_S
from fedapnea.shared.features import bed
from fedapnea.shared.features.heart import FS
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.layers.encoders import ContextStack, TraceEncoder
from fedapnea.shared.models.network import Network
from fedapnea.shared.models.prediction import STUDENT_OFFSETS_S
from fedapnea.shared.samplers.student import StudentSampler

_WIDTH = 32
_HALF_STEP = round(STEP_S * FS / 2)
_SIDE = [bed.INTERVAL, bed.EFFORT, bed.DEPARTURE, bed.STRENGTH, bed.MOVEMENT, bed.CLARITY]
"""Read as they are. The interval is among them because its rhythms alone do not time an event's end."""
_SIDE_GAIN = 6.0  # Brings their swings to about 1, where a few steps of training suffice to use them.
_MINUTE_WEIGHT = 2.0  # In the loss, against that of the windows.
_BURST_EVERY_S = 300
_BURST_CHANCE = 0.6
_SHORTEST_BURST_S, _LONGEST_BURST_S = 6, 42


class AnyBedStudent(Network):
    # Short crops in small batches give a site with a few hours of signal enough steps to learn.
    sampler = StudentSampler(FS, crop_s=20 * 60, stretch=1.3)
    batch_size = 4
    learning_rate = 4e-3
    weight_decay = 0.05

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.intervals = TraceEncoder(_WIDTH)
        self.side = nn.Sequential(
            nn.Conv1d(len(_SIDE) + 1, _WIDTH, 3 * _HALF_STEP, stride=_HALF_STEP, padding=_HALF_STEP),
            nn.ReLU(),
            nn.Conv1d(_WIDTH, _WIDTH, 8, stride=2, padding=3),
        )
        self.context = ContextStack(_WIDTH)

    def forward(self, inputs: Tensor) -> Tensor:
        traces = [_SIDE_GAIN * inputs[:, channel] for channel in _SIDE]
        side = self.side(torch.stack([*traces, 1 - inputs[:, bed.HAS_BREATHING]], dim=1))
        steps = self.intervals(inputs[:, bed.INTERVAL], inputs[:, bed.HAS_BEATS])
        return self.context(steps + side[:, :, None])

    def loss(self, inputs: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
        """Windows learn the UDF's labels, and each minute's highest window the teacher's probability."""
        windows = self(self.augment(inputs))
        logits = torch.stack([windows, highest_nearby(windows[:, None])[:, 0]], dim=1)
        losses = functional.binary_cross_entropy_with_logits(logits, targets, weights, reduction="none")
        return (losses[:, 0] + _MINUTE_WEIGHT * losses[:, 1]).mean()

    def augment(self, inputs: Tensor) -> Tensor:
        """Vary each trace's gain, take away what another bed might not show, and add movement."""
        gains, draws = torch.rand(2, *inputs.shape[:2], 1, device=inputs.device)
        for channel in _SIDE:  # One at a time, because a GPU stops to be sent a list of indices.
            inputs[:, channel] *= torch.exp(0.8 * (gains[:, channel] - 0.5))
        for channel in (bed.DEPARTURE, bed.STRENGTH):  # A single channel shows no departure at all.
            inputs[:, channel] *= draws[:, channel] > 0.3
        # One crop in ten has only the heartbeat, and another only breathing.
        sense = draws[:, bed.HAS_BREATHING, None]
        inputs[:, bed.BREATHING] *= sense > 0.1
        inputs[:, bed.HEART] *= sense < 0.9
        return _add_movement(inputs)


def highest_nearby(windows: Tensor) -> Tensor:
    """Return the highest of (example, 1, step) among as many steps as make up a student's minute."""
    return functional.max_pool1d(windows, len(STUDENT_OFFSETS_S), 1, len(STUDENT_OFFSETS_S) // 2)


def _add_movement(inputs: Tensor) -> Tensor:
    """Add bursts that hide the heartbeat and swell the breathing, and leave the targets as they are.

    Real movement has no labels. A student that never met any takes it for the gasp that ends an apnea.
    """
    examples, _, length = inputs.shape
    count = max(1, round(length / (_BURST_EVERY_S * FS)))
    durations, centres, draws = torch.rand(3, examples, count, 1, device=inputs.device)
    samples = FS * _SHORTEST_BURST_S * (_LONGEST_BURST_S / _SHORTEST_BURST_S) ** durations
    distance = (torch.arange(length, device=inputs.device) - centres * length).abs() / samples
    burst = ((1.5 - 3 * distance).clamp(0, 1) * (draws < _BURST_CHANCE)).amax(dim=1)  # Trapezoids.

    movement, effort, departure = 2 * torch.rand(3, examples, 1, device=inputs.device)
    inputs[:, bed.MOVEMENT] = torch.maximum(inputs[:, bed.MOVEMENT], burst * (1.5 + movement))
    inputs[:, bed.EFFORT] += burst * (effort - inputs[:, bed.EFFORT]) * inputs[:, bed.HAS_BREATHING]
    inputs[:, bed.DEPARTURE] += burst * departure * (inputs[:, bed.DEPARTURE] != 0)
    inputs[:, bed.HEART] *= (burst == 0)[:, None]
    return inputs
