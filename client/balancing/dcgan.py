"""The DCGAN of Wicaksono et al. (2022), which imitates the features of the rarer class.

The layers' sizes, the optimiser and the batch are the paper's. Its kernels, its slopes and how the generator
reads its 50 random numbers are not given, and are ours. So are the generator's batch normalisation, which
Radford et al. (2016) advise, and He's starting weights: without the two it makes nearly one example only.
"""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from fedapnea.shared.core.arrays import Float32Array

_NOISE = (5, 10)  # 50 numbers, which the BiLSTM reads in 5 steps.
_BATCH = 128
_SLOPE = 0.2


class Generator(nn.Module):
    def __init__(self, features: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(_NOISE[1], 16, batch_first=True, bidirectional=True)
        blocks = (
            _convolution(before, after).insert(1, nn.BatchNorm1d(after))
            for before, after in pairwise((2 * 16, 32, 16, 8))
        )
        self.layers = nn.Sequential(*blocks, nn.Flatten(), nn.Linear(8 * _NOISE[0], features), nn.Tanh())

    def forward(self, count: int) -> Tensor:
        return self.layers(self.lstm(torch.randn(count, *_NOISE))[0].mT)


def discriminator(features: int) -> nn.Module:
    """Return a network from (example, feature) to the logit that an example is real."""
    blocks = (_convolution(*widths).append(nn.Dropout(0.25)) for widths in pairwise((1, 7, 16, 32)))
    pool = nn.MaxPool1d(2, ceil_mode=True)  # Or the seventh feature would hardly be looked at.
    head = nn.Linear(32 * ((features + 1) // 2), 1)
    return nn.Sequential(nn.Unflatten(1, (1, features)), *blocks, pool, nn.Flatten(), head)


def generate(rows: Float32Array, count: int, steps: int, seed: int) -> Float32Array:
    """Train on `rows`, as (example, feature), and return `count` new ones within their range."""
    low, high = rows.min(axis=0), rows.max(axis=0)
    middle, reach = (low + high) / 2, (high - low) / 2
    scaled = torch.from_numpy((rows - middle) / np.where(reach > 0, reach, 1))
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        generator = _train(scaled, steps).eval()
        with torch.no_grad():
            return middle + reach * generator(count).numpy()


def _train(real: Tensor, steps: int) -> Generator:
    generator, critic = Generator(real.shape[1]), discriminator(real.shape[1])
    generator_optimiser, critic_optimiser = _start(generator), _start(critic)
    for _ in range(steps):
        fake = generator(_BATCH)
        shown = torch.cat([real[torch.randint(len(real), (_BATCH,))], fake.detach()])
        of_real, of_fake = critic(shown).chunk(2)
        _descend(critic_optimiser, softplus(-of_real).mean() + softplus(of_fake).mean())
        # The paper's equation 6, minimised as printed, would help the discriminator. This is the usual loss.
        _descend(generator_optimiser, softplus(-critic(fake)).mean())
    return generator


def _start(network: nn.Module) -> torch.optim.Optimizer:
    for parameter in network.parameters():
        if parameter.dim() > 1:
            nn.init.kaiming_normal_(parameter, _SLOPE)
    return torch.optim.Adam(network.parameters(), 2e-4, betas=(0.5, 0.999), fused=True)


def _descend(optimiser: torch.optim.Optimizer, loss: Tensor) -> None:
    optimiser.zero_grad()
    loss.backward(inputs=optimiser.param_groups[0]["params"])
    optimiser.step()


def _convolution(before: int, after: int) -> nn.Sequential:
    return nn.Sequential(nn.Conv1d(before, after, 3, padding=1), nn.LeakyReLU(_SLOPE))
