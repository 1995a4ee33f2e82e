"""The LSTM of the paper's Table 6: a dense layer of 64 on each step, 100 cells, dense layers of 64 and 1."""

from torch import nn

from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.published.seven_features.parts import FeatureNetwork, recurrent_head


class FeatureLstm(FeatureNetwork):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__(nn.Conv1d(1, 64, 1), nn.ReLU(), *recurrent_head(64))
