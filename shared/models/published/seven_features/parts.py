"""What the four networks share. Three of them read the seven features as a sequence of seven steps."""

from itertools import pairwise

from torch import Tensor, nn

from fedapnea.shared.features import variability
from fedapnea.shared.models.layers.batch_norm import BatchNorm
from fedapnea.shared.models.network import Network
from fedapnea.shared.samplers.segments import SegmentSampler

FEATURES = len(variability.SEVEN_RANGES)
WIDTHS = (16, 16, 32, 32, 64, 64)
"""Each convolution is two steps wide and shortens the sequence by one, so the last leaves a single step."""
_MEMORY = 100


class FeatureNetwork(Network):
    sampler = SegmentSampler(variability.FS, length=1)
    batch_size = 64
    learning_rate = 1e-3
    weight_decay = 0.0

    def __init__(self, *layers: nn.Module) -> None:
        super().__init__()
        self.layers = nn.Sequential(*layers)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.layers(inputs.transpose(1, 2))


class _LastState(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(channels, _MEMORY, batch_first=True)

    def forward(self, sequences: Tensor) -> Tensor:
        return self.lstm(sequences.transpose(1, 2))[0][:, -1]


def convolutions() -> list[nn.Module]:
    layers: list[nn.Module] = []
    for before, after in pairwise((1, *WIDTHS)):
        layers += [nn.Conv1d(before, after, 2), nn.ReLU(), BatchNorm(after)]
    return [*layers, nn.Dropout(0.25)]


def recurrent_head(channels: int) -> list[nn.Module]:
    """From (example, channel, step) to a logit."""
    return [_LastState(channels), nn.Dropout(0.2), BatchNorm(_MEMORY), *dense_head(_MEMORY, 64)]


def dense_head(*widths: int) -> list[nn.Module]:
    """From `widths[0]` values, through a hidden layer of each further width, to a logit."""
    layers: list[nn.Module] = [nn.Flatten()]
    for before, after in pairwise(widths):
        layers += [nn.Linear(before, after), nn.ReLU()]
    return [*layers, nn.Linear(widths[-1], 1)]
