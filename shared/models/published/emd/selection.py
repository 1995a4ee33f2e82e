"""Choosing modes by neighbourhood component analysis (NCA; Yang, Wang and Zuo, 2012).

NCA weighs each feature so that a segment's near neighbours share its label. Its weights are parameters of the
network and its objective is part of the loss. So it sees only a site's training batches, and is federated,
protected and saved like any other layer.
"""

import torch
from torch import Tensor, nn

from fedapnea.shared.features.names import MODE_COUNT

_TOLERANCE = 0.02  # The paper's: a feature is kept if it weighs this share of the heaviest.
_PENALTY = 0.002  # Fixed, where the paper cross-validates it.
_LEARNING_RATE_SCALE = (
    30.0  # A weight must travel much further than a convolution's, at the same learning rate.
)
_FAR = 1e4


class ModeSelection(nn.Module):
    """A mode has three features: its mean, its standard deviation and its variance."""

    def __init__(self) -> None:
        super().__init__()
        self.change = nn.Parameter(torch.zeros(3, MODE_COUNT))

    def weights(self) -> Tensor:
        return (1 + _LEARNING_RATE_SCALE * self.change).square()

    def selected(self) -> Tensor:
        """Return whether each mode has a feature that is kept."""
        weights = self.weights().detach()
        return weights.amax(dim=0) >= _TOLERANCE * weights.max()

    def loss(self, modes: Tensor, targets: Tensor) -> Tensor:
        """Return the chance that a neighbour, drawn by nearness, has the other label, plus the penalty."""
        variance, mean = torch.var_mean(modes[:, :MODE_COUNT], dim=-1)
        features = torch.stack([mean, variance.sqrt(), variance], dim=1)
        features = features / (features.std(dim=0, correction=0) + 1e-9)
        distances = ((features[:, None] - features).abs() * self.weights()).sum(dim=(2, 3))
        chances = (-distances - _FAR * torch.eye(len(modes), device=modes.device)).softmax(dim=1)
        return (chances * (targets - targets.T).abs()).sum(dim=1).mean() + _PENALTY * self.weights().sum()
