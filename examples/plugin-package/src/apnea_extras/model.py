"""A dilated CNN with a loss, sampling and augmentation of its own."""

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from fedapnea.features import heart
from fedapnea.plugins import CropSampler, Model

WIDTH = 24


class FocalCnn(Model):
    sampler = CropSampler(heart.FS, crop_s=15 * 60, stretch=1.2)
    learning_rate = 4e-3

    def __init__(self) -> None:
        super().__init__()
        self.steps = nn.Sequential(nn.Conv1d(2, WIDTH, 30, stride=10, padding=10), nn.GELU())
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.Conv1d(WIDTH, WIDTH, 5, padding="same", dilation=dilation), nn.GELU())
            for dilation in (1, 3, 9)
        )
        self.head = nn.Conv1d(WIDTH, 1, 1)

    def forward(self, inputs: Tensor) -> Tensor:
        traces = torch.stack([inputs[:, heart.INTERVAL], inputs[:, heart.AMPLITUDE]], dim=1)
        hidden = self.steps(10 * traces)  # They swing by about 0.1.
        for block in self.blocks:
            hidden = hidden + block(hidden)
        return self.head(hidden)[:, 0]

    def augment(self, inputs: Tensor) -> Tensor:
        inputs[:, heart.INTERVAL] *= 0.5 + torch.rand(len(inputs), 1, device=inputs.device)
        return inputs

    def loss(self, inputs: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
        """The focal loss (Lin et al., 2017). `weights` is 0 at each step that has no label."""
        errors = binary_cross_entropy_with_logits(self(self.augment(inputs)), targets, reduction="none")
        return (weights * (1 - torch.exp(-errors)) ** 2 * errors).mean()
