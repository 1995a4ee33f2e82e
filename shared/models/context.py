"""A small dilated CNN that reads each step of a night in the light of the minutes round it."""

import torch
from torch import Tensor

from fedapnea.shared.features import heart
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.layers.encoders import ContextStack, TraceEncoder
from fedapnea.shared.models.network import Network
from fedapnea.shared.samplers.crops import CropSampler

WIDTH = 32
_GAIN = 2.0  # In training, a heart swings up to this factor more or less than it did.


class ContextNet(Network):
    sampler = CropSampler(heart.FS, crop_s=32 * 60, stretch=1.35)
    batch_size = 8
    learning_rate = 5e-3
    weight_decay = 0.05

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.intervals = TraceEncoder(WIDTH)
        self.amplitudes = TraceEncoder(WIDTH, optional=True)
        self.context = ContextStack(WIDTH)

    def forward(self, inputs: Tensor) -> Tensor:
        steps = self.intervals(inputs[:, heart.INTERVAL], inputs[:, heart.USABLE])
        return self.context(self.with_amplitudes(steps, inputs))

    def with_amplitudes(self, steps: Tensor, inputs: Tensor) -> Tensor:
        # Absent amplitudes add zero. A CPU saves the work, while a GPU would have to stop for the answer.
        if inputs.is_cpu and not inputs[:, heart.HAS_AMPLITUDE].any():
            return steps
        return steps + self.amplitudes(inputs[:, heart.AMPLITUDE], inputs[:, heart.HAS_AMPLITUDE])

    def augment(self, inputs: Tensor) -> Tensor:
        draws = torch.rand(3, len(inputs), 1, device=inputs.device)
        inputs[:, heart.INTERVAL] *= _GAIN ** (2 * draws[0] - 1)
        inputs[:, heart.AMPLITUDE] *= _GAIN ** (2 * draws[1] - 1)
        # Half of the crops lose their amplitudes, so that the model also works on beat times alone.
        inputs[:, heart.HAS_AMPLITUDE] *= draws[2] < 0.5
        return inputs
