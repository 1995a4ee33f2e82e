"""The default ECG model: apnea minutes, single events and sleep, from whatever labels each night has.

One small layer reads fixed features of the surrounding minutes and of the night, and says whether apneas are
going on. A few convolutions then read the trace's shape, and say where each event lies.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from fedapnea.shared.features import heart, sleep
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.layers import cycles
from fedapnea.shared.models.layers.augmentation import add_timed_surges, vary_gains
from fedapnea.shared.models.layers.breathing import BREATHING_FEATURES, breathing_features
from fedapnea.shared.models.layers.encoders import as_image, convolution, step_means, zeroed
from fedapnea.shared.models.layers.scalogram import BANDS, scalogram
from fedapnea.shared.models.layers.shape import ShapeEncoder
from fedapnea.shared.models.network import MultitaskNetwork
from fedapnea.shared.samplers.multitask import MultitaskSampler, Output

_NOISE = 1.0  # Added to the fixed features in training. It is as large as they are.
_LEVEL_FRAMES = (1, 5, 15, 61)
_SLEEP_WIDTH = 16
_SHORT_RECORDING = 0.15  # The share of crops that stand for a whole recording.
_PRIORS = (-0.5, -1.8, -2.2, 1.0)  # The logit at which each output starts.
_LOSS_WEIGHTS = (1.0, 0.5, 1.5, 1.0)
_MINUTE_SHARE = 0.7  # Of the minute's logit, in those of an event. All nights teach it, and few time events.


class MultitaskNet(MultitaskNetwork):
    sampler = MultitaskSampler(heart.FS, crop_s=32 * 60, stretch=1.35)
    batch_size, plain_batch_size = 8, 24
    learning_rate = 1.2e-2
    weight_decay = 0.1
    context_width, local_width = 64, 16
    local_dilations: tuple[int, ...] = (1, 4)

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.rhythms = convolution(cycles.CYCLE_FEATURES + BREATHING_FEATURES + BANDS, self.context_width, 1)
        self.amplitudes = zeroed(convolution(cycles.SPECTRUM_FEATURES, self.context_width, 1))
        self.context_logits = convolution(self.context_width, len(Output), 1)
        self.context_to_local = convolution(self.context_width, self.local_width, 1)
        self.shape = ShapeEncoder(self.local_width)
        self.local = nn.ModuleList(
            convolution(self.local_width, self.local_width, 3, dilation=d) for d in self.local_dilations
        )
        self.local_logits = convolution(self.local_width, Output.ASLEEP, 1)
        levels = len(_LEVEL_FRAMES) * (sleep.CHANNELS - heart.CHANNELS)
        self.levels = convolution(levels + self.context_width, _SLEEP_WIDTH, 1)
        self.sleep_logit = zeroed(convolution(_SLEEP_WIDTH, 1, 5, dilation=6))
        with torch.no_grad():
            self.context_logits.state_dict()["bias"].copy_(torch.tensor(_PRIORS))

    def outputs(self, inputs: Tensor) -> Tensor:
        """The amplitudes' channels may be left off."""
        local = self.encode_shape(inputs)
        context = self.encode_context(inputs, local)
        local = local + cycles.to_steps(self.context_to_local(context), local)
        for block in self.local:
            local = local + block(local).relu()

        frames = self.context_logits(context)
        if inputs.shape[1] > heart.CHANNELS:
            frames = frames + functional.pad(self._sleep(inputs, context), (0, 0, 0, 0, Output.ASLEEP, 0))
        minute, inside, end, asleep = cycles.to_steps(frames, local)[:, :, 0].unbind(dim=1)
        own = self.local_logits(local)[:, :, 0]
        minute = minute + own[:, 0]
        going_on = _MINUTE_SHARE * minute.detach()
        logits = [minute, inside + own[:, 1] + going_on, end + own[:, 2] + going_on, asleep]
        return torch.stack(logits, dim=1)

    def encode_context(self, inputs: Tensor, local: Tensor) -> Tensor:
        """Return (example, channel, 1, frame). A larger model may read `encode_shape`'s result too."""
        usable = inputs[:, heart.USABLE]
        trace = inputs[:, heart.INTERVAL] * usable
        bands, share = scalogram(trace), _share(usable)
        features = [
            cycles.cycle_features(trace, bands, share),
            breathing_features(trace, share),
            cycles.against_mean(bands, share) + self._crop_against_night(inputs),
        ]
        context = self.rhythms(self._noisy(torch.cat(features, dim=1)))
        # Absent amplitudes add zero. A CPU saves the work, while a GPU would have to stop for the answer.
        if inputs.shape[1] > heart.AMPLITUDE and (not inputs.is_cpu or inputs[:, heart.HAS_AMPLITUDE].any()):
            has_amplitude = inputs[:, heart.HAS_AMPLITUDE]
            share = _share(has_amplitude)
            spectrum = cycles.spectrum_features(scalogram(inputs[:, heart.AMPLITUDE] * has_amplitude), share)
            context = context + self.amplitudes(self._noisy(spectrum)) * share[:, None].to(context.dtype)
        return context.relu()

    def encode_shape(self, inputs: Tensor) -> Tensor:
        """Return (example, channel, 1, step)."""
        return self.shape(inputs[:, heart.INTERVAL], inputs[:, heart.USABLE])

    def augment(self, inputs: Tensor) -> Tensor:
        return vary_gains(inputs)

    def loss(self, inputs: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
        self.note_labels(targets, weights)
        inputs = self.augment(inputs)
        add_timed_surges(inputs, targets, weights)
        losses = functional.binary_cross_entropy_with_logits(
            self.outputs(inputs), targets, weights, reduction="none"
        ).mean(dim=(0, 2))
        return torch.stack([weight * loss for weight, loss in zip(_LOSS_WEIGHTS, losses, strict=True)]).sum()

    def _crop_against_night(self, inputs: Tensor) -> Tensor | float:
        """Return how a training crop's mean in each band stands to its night's. A whole night needs none."""
        if not self.training or inputs.shape[1] < sleep.CHANNELS:
            return 0.0
        means = inputs[:, sleep.SWINGS].mean(dim=2, keepdim=True)
        means = means * (torch.rand_like(means[:, :1]) > _SHORT_RECORDING)
        return means.repeat_interleave(BANDS // sleep.SWING_BANDS, dim=1)

    def _sleep(self, inputs: Tensor, context: Tensor) -> Tensor:
        levels = cycles.to_frames(step_means(inputs[:, heart.CHANNELS :]))
        share = _share(inputs[:, heart.USABLE])
        smoothed = torch.cat([cycles.smooth(levels, n, share) for n in _LEVEL_FRAMES], dim=1)
        both = torch.cat([self._noisy(smoothed).to(context.dtype), context], dim=1)
        return self.sleep_logit(self.levels(both).relu())

    def _noisy(self, features: Tensor) -> Tensor:
        return as_image(features + _NOISE * torch.randn_like(features) if self.training else features)


def _share(present: Tensor) -> Tensor:
    return cycles.to_frames(step_means(present[:, None]))
