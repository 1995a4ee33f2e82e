"""The ECG model that differential privacy trains: 13 weights, on features that public nights have whitened.

Noise is added to every weight, and a few people's signal is shared among them all. So there must be few.
"""

from dataclasses import replace

import torch
from torch import Tensor, nn

from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.layers.encoders import convolution, zeroed
from fedapnea.shared.models.linear import LinearNet

COMPONENTS = 12


class Projection(nn.Module):
    """A fixed map to principal components of unit variance. Until it is fitted, it averages neighbours."""

    mean: Tensor
    components: Tensor

    def __init__(self, features: int) -> None:
        super().__init__()
        groups = nn.functional.one_hot(torch.arange(features) * COMPONENTS // features).float()
        self.register_buffer("mean", torch.zeros(features))
        self.register_buffer("components", groups / groups.sum(dim=0))

    def forward(self, features: Tensor) -> Tensor:
        return torch.einsum("efrt,fc->ecrt", features - self.mean[:, None, None], self.components)


class PrivateLinearNet(LinearNet):
    # Stretched time would pull the weights from where the public nights, as they are, have put them.
    sampler = replace(LinearNet.sampler, stretch=1.0)

    def __init__(self, architecture: Architecture) -> None:
        super().__init__(architecture)
        layers = Projection(self.logit.in_channels), zeroed(convolution(COMPONENTS, 1, 1))
        self.logit = nn.Sequential(*layers)  # type: ignore[assignment]
