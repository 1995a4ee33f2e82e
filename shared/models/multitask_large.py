"""`multitask` with room to grow, for thousands of nights and a GPU.

It adds deep convolutions on the shapes of both traces, the beat intervals and the R amplitudes (the
ECG-derived respiration), and a context that reaches over the whole night.
"""

import torch
from torch import Tensor, nn

from fedapnea.shared.features import heart
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.layers import cycles
from fedapnea.shared.models.layers.encoders import as_image, convolution, normalise, zeroed
from fedapnea.shared.models.layers.shape import WaveformEncoder
from fedapnea.shared.models.multitask import MultitaskNet
from fedapnea.shared.samplers.multitask import MultitaskSampler

_NIGHT_LAYERS = 10  # Dilations up to 512 frames reach 5.7 hours either way.
_DROPOUT = 0.1


class LargeMultitaskNet(MultitaskNet):
    sampler = MultitaskSampler(heart.FS, crop_s=8 * 3600, stretch=1.2)
    batch_size, plain_batch_size = 2, 2
    learning_rate = 3e-3
    context_width, local_width = 128, 48
    local_dilations = (1, 2, 4, 8)

    def __init__(self, architecture: Architecture) -> None:
        super().__init__(architecture)
        self.interval_shape = WaveformEncoder(self.local_width)
        self.respiration_shape = WaveformEncoder(self.local_width)
        self.local_to_context = convolution(self.local_width, self.context_width, 1)
        self.night = nn.ModuleList(
            convolution(self.context_width, self.context_width, 3, dilation=2**n)
            for n in range(_NIGHT_LAYERS)
        )
        self.night_to_context = zeroed(convolution(self.context_width, self.context_width, 1))
        self.dropout = nn.Dropout2d(_DROPOUT)

    def encode_shape(self, inputs: Tensor) -> Tensor:
        local = super().encode_shape(inputs)
        local = local + self.interval_shape(inputs[:, heart.INTERVAL], inputs[:, heart.USABLE])
        if inputs.is_cpu and not inputs[:, heart.HAS_AMPLITUDE].any():
            return local
        return local + self.respiration_shape(inputs[:, heart.AMPLITUDE], inputs[:, heart.HAS_AMPLITUDE])

    def encode_context(self, inputs: Tensor, local: Tensor) -> Tensor:
        context = super().encode_context(inputs, local)
        night = context + self.local_to_context(as_image(cycles.to_frames(torch.relu(local[:, :, 0]))))
        for block in self.night:
            night = night + self.dropout(block(normalise(night)).relu())
        return context + self.night_to_context(normalise(night))
