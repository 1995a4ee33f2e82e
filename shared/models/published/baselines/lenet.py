"""The modified LeNet-5 of Wang, Lu, Shen and Hong (2019): five minutes of intervals and R amplitudes.

The layers are those of the authors' code. Ours reads corrected intervals, interpolates them linearly, and
uses weight decay for their penalty. Without a waveform its amplitudes are 0.
"""

from torch import Tensor, nn

from fedapnea.shared.core.events import MINUTE_S
from fedapnea.shared.features import tachogram
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.layers.rows import AsRow, convolution, pooling
from fedapnea.shared.models.network import Network
from fedapnea.shared.samplers.segments import SegmentSampler


class LeNet5(Network):
    sampler = SegmentSampler(tachogram.FS, length=round(5 * MINUTE_S * tachogram.FS))
    batch_size = 128
    learning_rate = 3e-3
    weight_decay = 0.01

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            AsRow(),
            *(convolution(2, 32, 5, stride=2), pooling(3), nn.ReLU()),
            *(convolution(32, 64, 5, stride=2), pooling(3), nn.ReLU()),
            *(nn.Dropout(0.8), nn.Flatten()),
            *(nn.Linear(64 * 24, 32), nn.ReLU(), nn.Linear(32, 2)),
        )

    def forward(self, inputs: Tensor) -> Tensor:
        low, high = inputs.amin(dim=-1, keepdim=True), inputs.amax(dim=-1, keepdim=True)
        # The authors scale a segment to a range of 1. Centred as well, it is learned from in fewer epochs.
        centred = (inputs - inputs.mean(dim=-1, keepdim=True)) / (high - low + 1e-6)
        return self.layers(centred).diff(dim=-1)  # The logit of a two-class softmax.
