"""The baseline that a network has to beat: logistic regression on the smoothed features of `scattering`."""

import torch
from torch import Tensor

from fedapnea.shared.features import heart
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.layers import cycles
from fedapnea.shared.models.layers.encoders import as_image, convolution, rhythms, step_means, zeroed
from fedapnea.shared.models.layers.scalogram import BANDS, MODULATIONS, modulations, scalogram
from fedapnea.shared.models.network import Network
from fedapnea.shared.samplers.crops import CropSampler

_SMOOTHING_FRAMES = 11  # Like a Gaussian with a standard deviation of 90 s.


class LinearNet(Network):
    sampler = CropSampler(heart.FS, crop_s=32 * 60, stretch=1.35)
    batch_size, plain_batch_size = 8, 32
    learning_rate = 1e-2
    weight_decay = 0.05

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.logit = zeroed(convolution(2 * BANDS + MODULATIONS, 1, 1))

    def forward(self, inputs: Tensor) -> Tensor:
        usable = inputs[:, heart.USABLE]
        bands = scalogram(inputs[:, heart.INTERVAL] * usable)
        features = torch.cat([rhythms(bands), 1.5 * torch.log(modulations(bands) / 0.06 + 0.1)], dim=1)
        share = cycles.to_frames(step_means(usable[:, None]))
        smoothed = cycles.smooth(cycles.to_frames(features), _SMOOTHING_FRAMES, share)
        return cycles.to_steps(self.logit(as_image(smoothed)), bands)[:, 0, 0]
