"""The modified LeNet-5 of Wang, Lu, Shen and Hong (2019): five minutes of intervals and R amplitudes."""

from torch import Tensor, nn

from shared.detector import Architecture
from shared.events import MINUTE_S
from shared.models.network import Network
from shared.training.segments import Segments
from shared.views import tachogram


class LeNet5(Network):
    layout = Segments(tachogram.FS, length=round(5 * MINUTE_S * tachogram.FS))
    batch_size = 128
    learning_rate = 3e-3
    weight_decay = 0.01

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            *(nn.Conv1d(2, 32, 5, stride=2), nn.MaxPool1d(3), nn.ReLU()),
            *(nn.Conv1d(32, 64, 5, stride=2), nn.MaxPool1d(3), nn.ReLU()),
            *(nn.Dropout(0.8), nn.Flatten()),
            *(nn.Linear(64 * 24, 32), nn.ReLU(), nn.Linear(32, 2)),
        )
        for layer in self.layers:
            if isinstance(layer, nn.Conv1d):
                nn.init.kaiming_normal_(layer.weight)

    def forward(self, inputs: Tensor) -> Tensor:
        low, high = inputs.aminmax(dim=-1, keepdim=True)
        return self.layers((inputs - low) / (high - low + 1e-6)).diff(dim=-1)  # A two-class softmax's logit.
