"""The CNN-BiLSTM with attention of Ryu, Koh and Jeong (2025), on a minute of ECG.

The paper gives no padding, batch size or ratio of squeezing. It both weights the loss and balances its
batches, which here are `--balance class-weight` and `--balance oversample`. Its on-the-fly augmentation is
the default, and `--augment both` adds the offline one. It takes Apnea-ECG's records for people, so its
"subject-independent" split is our `--split record`.
"""

from torch import Tensor, nn

from fedapnea.shared.core.events import MINUTE_S
from fedapnea.shared.features import waveform
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.network import Network
from fedapnea.shared.samplers.segments import SegmentSampler

_SQUEEZE = 8  # The paper does not say by how much.


class CnnBiLstm(Network):
    sampler = SegmentSampler(waveform.FS, length=round(MINUTE_S * waveform.FS), standardised=True)
    batch_size = 32  # Ours; the other two are the paper's.
    learning_rate = 1e-3
    weight_decay = 5e-4

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.convolutions = nn.Sequential(
            *(nn.Conv1d(1, 64, 15, stride=2, padding=7), nn.BatchNorm1d(64), nn.SiLU()),
            *(nn.Conv1d(64, 128, 11, stride=2, padding=5), nn.BatchNorm1d(128), nn.SiLU()),
            _SeparableBlock(128, 9),
            _SeparableBlock(128, 7),
            nn.Conv1d(128, 192, 5, stride=5),
        )
        self.lstm = nn.LSTM(192, 192, batch_first=True, bidirectional=True)
        self.attention = nn.Linear(384, 1, bias=False)
        self.head = nn.Sequential(nn.Linear(384, 384), nn.SiLU(), nn.Dropout(0.3), nn.Linear(384, 1))

    def forward(self, inputs: Tensor) -> Tensor:
        steps, _ = self.lstm(self.convolutions(inputs).transpose(1, 2))
        return self.head((self.attention(steps).softmax(dim=1) * steps).sum(dim=1))


class _SeparableBlock(nn.Module):
    """A residual depthwise-separable convolution, gated by squeeze and excitation."""

    def __init__(self, width: int, size: int) -> None:
        super().__init__()
        self.convolution = nn.Sequential(
            nn.Conv1d(width, width, size, padding=size // 2, groups=width, bias=False),
            nn.Conv1d(width, width, 1, bias=False),
            nn.BatchNorm1d(width),
            nn.SiLU(),
        )
        self.gate = nn.Sequential(
            nn.Linear(width, width // _SQUEEZE), nn.SiLU(), nn.Linear(width // _SQUEEZE, width), nn.Sigmoid()
        )

    def forward(self, inputs: Tensor) -> Tensor:
        change = self.convolution(inputs)
        return inputs + change * self.gate(change.mean(dim=-1))[..., None]
