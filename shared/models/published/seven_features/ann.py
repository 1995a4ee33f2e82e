"""The dense network in Table 5 of Wicaksono et al. (2022), with layers of 7, 6 and 1."""

from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.published.seven_features.parts import FEATURES, FeatureNetwork, dense_head


class FeatureAnn(FeatureNetwork):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__(*dense_head(FEATURES, 7, 6))
