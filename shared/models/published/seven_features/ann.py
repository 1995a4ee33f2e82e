"""The ANN of the paper's Table 5: dense layers of 7, 6 and 1."""

from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.published.seven_features.parts import FEATURES, FeatureNetwork, dense_head


class FeatureAnn(FeatureNetwork):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__(*dense_head(FEATURES, 7, 6))
