"""The BCG student of the paper that this project builds on: a small CNN on 30 s of raw signal."""

from itertools import pairwise

from torch import Tensor, nn

from fedapnea.shared.core.events import WINDOW_S
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.network import Network
from fedapnea.shared.samplers.windows import WindowSampler

_WIDTHS = (1, 2, 3)


class RawBcgCnn(Network):
    """225,330 weights for 12 channels at 1 kHz, and 22,830 at 100 Hz."""

    # The paper names no optimiser, so these three are ours.
    batch_size = 32
    learning_rate = 2e-3
    weight_decay = 0.01

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        sensor = architecture.sensor
        if sensor is None:
            raise ValueError("The paper's student is built for one sensor, and none was given.")
        self.sampler = WindowSampler(sensor.fs, WINDOW_S)
        length = self.sampler.length
        layers: list[nn.Module] = []
        for before, after in pairwise((sensor.channels, *_WIDTHS)):
            layers += [nn.Conv1d(before, after, 3, stride=2, padding=1), nn.BatchNorm1d(after), nn.ReLU()]
            length = (length + 1) // 2
        self.features = nn.Sequential(*layers, nn.Flatten())
        self.classifier = nn.Sequential(
            nn.Linear(_WIDTHS[-1] * length, 20), nn.ReLU(), nn.Linear(20, 10), nn.ReLU(), nn.Linear(10, 2)
        )

    def forward(self, inputs: Tensor) -> Tensor:
        centred = inputs - inputs.mean(dim=-1, keepdim=True)  # The sleeper's weight is no evidence.
        return self.classifier(self.features(centred)).diff(dim=-1)  # The logit of a two-class softmax.
