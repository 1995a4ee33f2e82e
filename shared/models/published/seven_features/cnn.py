"""The 1D CNN of the paper's Table 5: six convolutions, then dense layers of 512, 256, 64 and 1."""

from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.published.seven_features.parts import (
    WIDTHS,
    FeatureNetwork,
    convolutions,
    dense_head,
)


class FeatureCnn(FeatureNetwork):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__(*convolutions(), *dense_head(WIDTHS[-1], 512, 256, 64))
