"""Logistic regression on heart-rate variability, fitted by gradient steps so that it federates."""

from torch import Tensor, nn

from shared.detector import Architecture
from shared.models.network import Network
from shared.training.segments import Segments
from shared.views import variability


class HrvLogistic(Network):
    layout = Segments(variability.FS, length=1)
    batch_size = 128
    learning_rate = 0.05
    weight_decay = 0.0

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.logit = nn.Linear(variability.HRV_FEATURES, 1)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.logit(inputs.flatten(1))
