"""The 1D CNN+LSTM in Table 6 of Wicaksono et al. (2022): the CNN's convolutions, then the LSTM's head."""

from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.published.seven_features.parts import (
    WIDTHS,
    FeatureNetwork,
    convolutions,
    recurrent_head,
)


class FeatureCnnLstm(FeatureNetwork):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__(*convolutions(), *recurrent_head(WIDTHS[-1]))
