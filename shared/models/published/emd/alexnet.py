"""AlexNet (Krizhevsky, Sutskever and Hinton, 2012) on scalograms, with the grouped layers of the original."""

from torch import nn

from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.published.emd.mode_network import ModeNetwork
from fedapnea.shared.models.published.emd.morlet import MorletScalogram


class AlexNet(ModeNetwork):
    learning_rate = 1e-4

    def __init__(self, architecture: Architecture) -> None:
        super().__init__(
            architecture,
            MorletScalogram(227),
            *(nn.Conv2d(3, 96, 11, stride=4), nn.ReLU(), nn.LocalResponseNorm(5), nn.MaxPool2d(3, 2)),
            nn.Conv2d(96, 256, 5, padding=2, groups=2),
            *(nn.ReLU(), nn.LocalResponseNorm(5), nn.MaxPool2d(3, 2)),
            *(nn.Conv2d(256, 384, 3, padding=1), nn.ReLU()),
            *(nn.Conv2d(384, 384, 3, padding=1, groups=2), nn.ReLU()),
            *(nn.Conv2d(384, 256, 3, padding=1, groups=2), nn.ReLU(), nn.MaxPool2d(3, 2), nn.Flatten()),
            *(nn.Linear(256 * 6 * 6, 4096), nn.ReLU(), nn.Dropout(0.5)),
            *(nn.Linear(4096, 4096), nn.ReLU(), nn.Dropout(0.5)),
            nn.Linear(4096, 2),
        )
        for layer in self.layers:
            if isinstance(layer, nn.Conv2d):
                nn.init.kaiming_normal_(layer.weight)
