"""What the paper's networks share: each classifies the sum of some modes."""

import torch
from torch import Tensor, nn

from fedapnea.shared.core.events import MINUTE_S
from fedapnea.shared.features import waveform
from fedapnea.shared.features.names import MODE_COUNT
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.network import Network
from fedapnea.shared.models.published.emd.selection import ModeSelection
from fedapnea.shared.samplers.segments import SegmentSampler


class ModeNetwork(Network):
    """The modes are those that the architecture names, or else those that NCA selects."""

    sampler = SegmentSampler(waveform.FS, length=round(MINUTE_S * waveform.FS))
    # The paper names Adam, and none of these.
    batch_size = 32
    learning_rate = 1e-3
    weight_decay = 0.0

    def __init__(self, architecture: Architecture, *layers: nn.Module) -> None:
        """`layers` map (example, 1, time) to the two logits of a softmax."""
        super().__init__()
        self.modes = sorted(set(architecture.modes or ()))
        self.selection = None if self.modes else ModeSelection()
        self.layers = nn.Sequential(*layers)

    def forward(self, inputs: Tensor) -> Tensor:
        if self.selection is None:
            chosen = torch.stack([inputs[:, mode - 1] for mode in self.modes], dim=1)
        else:
            chosen = inputs[:, :MODE_COUNT] * self.selection.selected()[:, None]
        return self.layers(chosen.sum(dim=1, keepdim=True)).diff(dim=-1)

    def loss(self, inputs: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
        loss = super().loss(inputs, targets, weights)
        return loss if self.selection is None else loss + self.selection.loss(inputs, targets)
