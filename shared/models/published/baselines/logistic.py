"""Logistic regression on heart-rate variability, fitted by gradient steps so that it federates."""

from torch import Tensor, nn

from fedapnea.shared.features import variability
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.network import Network
from fedapnea.shared.samplers.segments import SegmentSampler


class HrvLogistic(Network):
    sampler = SegmentSampler(variability.FS, length=1)
    batch_size = 128
    learning_rate = 0.05
    weight_decay = 0.0

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.logit = nn.Linear(variability.HRV_FEATURES, 1)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.logit(inputs.flatten(1))
