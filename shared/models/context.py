"""A small dilated CNN that reads each step of a night in the light of the minutes round it."""

from torch import Tensor

from fedapnea.shared.features import heart
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.layers.augmentation import vary_gains
from fedapnea.shared.models.layers.encoders import ContextStack, TraceEncoder
from fedapnea.shared.models.network import Network
from fedapnea.shared.samplers.crops import CropSampler

WIDTH = 32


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
        return vary_gains(inputs)
