"""What every network offers to the training loop."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.extras import require
from fedapnea.shared.models import find_plugin
from fedapnea.shared.models.detector import Architecture, Weights
from fedapnea.shared.samplers.examples import Sampler

_drawing = threading.RLock()  # PyTorch has one generator, and a server may run jobs side by side.


class Network(nn.Module):
    """Maps (example, channel, time) to one apnea logit for each (example, step).

    A subclass is built from its `Architecture` alone, and sets the four attributes below.
    """

    sampler: Sampler
    batch_size: int
    learning_rate: float
    weight_decay: float

    def augment(self, inputs: Tensor) -> Tensor:
        """Return a training batch as other people or sensors might have produced it."""
        return inputs

    def loss(self, inputs: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
        """Return what training minimises on a batch. The three tensors may be changed."""
        return binary_cross_entropy_with_logits(self(self.augment(inputs)), targets, weights)

    def load_pretrained(self, repository: str) -> None:
        """Take the starting weights from the Hugging Face Hub. Only for an entry that names some."""
        raise NotImplementedError

    def export_weights(self) -> Weights:
        return {name: tensor.cpu().numpy().copy() for name, tensor in self.state_dict().items()}


@contextmanager
def drawing_from(seed: int) -> Iterator[None]:
    """Draw the CPU's random numbers from `seed`, and leave the caller's generator as it was."""
    with _drawing, torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


def build_network(architecture: Architecture, weights: Weights | None = None, *, seed: int = 0) -> Network:
    """Return a network on the CPU, with the given weights or else the ones that `seed` draws."""
    entry = architecture.entry
    require(f"The model {architecture.name}", *entry.packages)
    with drawing_from(seed):
        network = _construct(architecture)
        if weights is None and entry.pretrained:
            network.load_pretrained(entry.pretrained)
    if weights is not None:
        try:
            network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
        except RuntimeError as error:
            raise InputError(f"These weights are not those of a {architecture.name} model.") from error
    return network


def _construct(architecture: Architecture) -> Network:
    if architecture.entry.plugin:
        from fedapnea.shared.models.plugin import adapt

        return adapt(architecture.name, find_plugin(architecture.name))[1]()
    module, name = architecture.entry.network.split(":")
    return getattr(import_module(module), name)(architecture)
