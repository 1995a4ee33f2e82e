"""Release 0.2's ECG model: `context`, which also reads how the rhythm of breathing comes and goes.

In a run of apneas the heart's swing with each breath stops and starts about once a minute, even in a person
whose rate hardly surges.
"""

from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from fedapnea.shared.features import heart
from fedapnea.shared.models.context import WIDTH, ContextNet
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.layers.augmentation import add_surges
from fedapnea.shared.models.layers.encoders import ModulationEncoder
from fedapnea.shared.models.layers.scalogram import scalogram


class ScatteringNet(ContextNet):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__(architecture)
        self.modulation = ModulationEncoder(WIDTH)

    def forward(self, inputs: Tensor) -> Tensor:
        usable = inputs[:, heart.USABLE]
        bands = scalogram(inputs[:, heart.INTERVAL] * usable)
        steps = self.intervals.read(bands, usable) + self.modulation(bands)
        return self.context(self.with_amplitudes(steps, inputs))

    def loss(self, inputs: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
        inputs, targets = add_surges(self.augment(inputs), targets)
        return binary_cross_entropy_with_logits(self(inputs), targets, weights)
