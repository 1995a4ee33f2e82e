"""The 1D CNN in Table 5 of Wicaksono et al. (2022): six convolutions, then four dense layers."""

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
