"""The 1D CNN+LSTM of the paper's Table 6: the CNN's convolutions, then the LSTM's head."""

from shared.detector import Architecture
from shared.models.wicaksono.parts import WIDTHS, FeatureNetwork, convolutions, recurrent_head


class FeatureCnnLstm(FeatureNetwork):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__(*convolutions(), *recurrent_head(WIDTHS[-1]))
