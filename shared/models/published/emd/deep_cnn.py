"""The deep 1D CNN in Table 5 of Setiawan and Lin (2022): eight convolutions and six dense layers."""

from itertools import pairwise

from torch import nn

from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.layers.batch_norm import BatchNorm
from fedapnea.shared.models.layers.rows import AsRow, convolution, pooling
from fedapnea.shared.models.published.emd.mode_network import ModeNetwork

_FILTERS, _SIZE, _UNITS = 45, 32, 512
_LAST_LENGTH = 23  # 6,000 samples, halved eight times.


class DeepCnn(ModeNetwork):
    def __init__(self, architecture: Architecture) -> None:
        layers: list[nn.Module] = [AsRow()]
        for before, after in pairwise([1] + [_FILTERS] * 8):
            layers += [nn.ZeroPad2d((_SIZE // 2 - 1, _SIZE // 2, 0, 0)), convolution(before, after, _SIZE)]
            layers += [nn.BatchNorm2d(after), pooling(2), nn.ReLU(), nn.Dropout(0.5)]
        layers.append(nn.Flatten())
        for before, after in pairwise([_FILTERS * _LAST_LENGTH] + [_UNITS] * 6):
            dense = nn.Linear(before, after)
            nn.init.kaiming_normal_(dense.weight)
            layers += [dense, BatchNorm(after), nn.ReLU(), nn.Dropout(0.5)]
        super().__init__(architecture, *layers, nn.Linear(_UNITS, 2))
