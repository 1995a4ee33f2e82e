"""The LSTM in Table 6 of Wicaksono et al. (2022): a dense layer on each step, 100 cells, two dense layers."""

from torch import nn

from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.published.seven_features.parts import FeatureNetwork, recurrent_head


class FeatureLstm(FeatureNetwork):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__(nn.Conv1d(1, 64, 1), nn.ReLU(), *recurrent_head(64))
