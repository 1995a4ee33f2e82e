"""A round with differential privacy: one step of DP-SGD (Abadi et al., 2016), where the unit is a person."""

import zlib
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
import torch
from torch.nn.modules.batchnorm import _NormBase

from fedapnea.shared.core.arrays import BoolArray, FloatArray
from fedapnea.shared.models.network import Network
from fedapnea.shared.privacy.randomness import poisson_sample, standard_normal
from fedapnea.shared.protocol.messages import Noise, Schedule
from fedapnea.shared.samplers.examples import LabelledNight
from fedapnea.shared.training.batches import to_device
from fedapnea.shared.training.device import seeded
from fedapnea.shared.training.loop import PLAIN_REACH, learning_rate
from fedapnea.shared.training.output_layer import output_mask

People = Mapping[str, Sequence[LabelledNight]]
"""Each person's nights. There may be none, if none of them has a label."""


def train_privately(
    network: Network,
    people: People,
    schedule: Schedule,
    noise: Noise,
    device: torch.device,
    noise_share: float = 1.0,
) -> None:
    """Move `network` by one step. Of the people, only their number reaches it other than through noise.

    `noise_share` scales the noise of a step that is added to other sites' in a secure sum.
    """
    drawn = dict(compress(people.items(), poisson_sample(len(people), noise.sampling_rate)))
    adapted = output_mask(network) if noise.output_only else _trainable_mask(network)
    total = clipped_sum(network, drawn, schedule, noise.clip, device, adapted)
    rate = gradient_rate(network, schedule, noise)
    # Only steps in proportion to the gradient add up to the sum of all sites' gradients and noise.
    deviation = noise.multiplier * noise.clip * (1.0 if rate is None else noise_share)
    total[adapted] += deviation * standard_normal(int(adapted.sum()))
    if rate is None:
        step = learning_rate(network, schedule) * total / np.sqrt(np.mean(total[adapted] ** 2))
    else:
        step = rate * total / (noise.sampling_rate * max(len(people), 1))
    parameters = list(network.parameters())
    with torch.no_grad():
        parts = torch.from_numpy(step).split([parameter.numel() for parameter in parameters])
        for parameter, part in zip(parameters, parts, strict=True):
            parameter.copy_((parameter.cpu().double() - part.view(parameter.shape)).float())


def gradient_rate(network: Network, schedule: Schedule, noise: Noise) -> float | None:
    """Return a site's step as a multiple of its mean gradient.

    None is for a whole network with no optimiser at the server. Its step is made as long as one of Adam's.
    """
    if schedule.plain_steps:
        return PLAIN_REACH
    return learning_rate(network, schedule) if noise.output_only else None


def clipped_sum(
    network: Network,
    people: People,
    schedule: Schedule,
    clip: float,
    device: torch.device,
    adapted: BoolArray | None = None,
) -> FloatArray:
    """Return the sum of the people's gradients for the `adapted` weights, each at most `clip` long."""
    network.to(device).train()
    for layer in network.modules():
        if isinstance(layer, _NormBase):  # Its running statistics would leave the site without noise.
            layer.eval()
    adapted = _trainable_mask(network) if adapted is None else adapted
    ends = np.cumsum([parameter.numel() for parameter in network.parameters()])
    moving = list(compress(network.parameters(), map(np.any, np.split(adapted, ends))))
    total, buffers = np.zeros(len(adapted)), {name: own.clone() for name, own in network.named_buffers()}
    for person, nights in people.items():
        # Even the augmentation of one person must not depend on who else is there.
        rng = np.random.default_rng([schedule.seed, schedule.round, zlib.crc32(ascii(person).encode())])
        gradient = np.where(adapted, _gradient(network, moving, nights, rng, device), 0)
        for name, buffer in buffers.items():  # A plug-in may note its inputs in any of them.
            network.get_buffer(name).copy_(buffer)
        if np.isfinite(length := float(np.linalg.norm(gradient))):  # NaN would show through any noise.
            total += gradient * (clip / max(length, clip))
    return total


def _trainable_mask(network: Network) -> BoolArray:
    return np.concatenate([np.full(p.numel(), p.requires_grad) for p in network.parameters()])


def _gradient(
    network: Network,
    moving: Sequence[torch.Tensor],
    nights: Sequence[LabelledNight],
    rng: np.random.Generator,
    device: torch.device,
) -> FloatArray:
    """Return the gradient of the mean loss over one epoch of the nights. It is 0 outside `moving`."""
    examples = network.sampler.examples(nights, rng) if nights else []
    batches = -(-len(examples) // network.batch_size)
    network.zero_grad()
    with seeded(int(rng.integers(2**63)), device):
        for part in (examples[first::batches] for first in range(batches)):
            batch = to_device(network.sampler.batch(nights, part, rng), device)
            (network.loss(*batch) * len(part) / len(examples)).backward(inputs=moving)
    gradients = (torch.zeros_like(p) if p.grad is None else p.grad for p in network.parameters())
    return np.concatenate([gradient.cpu().numpy().ravel() for gradient in gradients], dtype=np.float64)
