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
from fedapnea.shared.models.detector import Architecture, Detector, Weights
from fedapnea.shared.models.prediction import LEARNED
from fedapnea.shared.samplers.examples import Sampler
from fedapnea.shared.samplers.multitask import Output

_drawing = threading.RLock()  # PyTorch has one generator, and a server may run jobs side by side.
_spare: dict[Architecture, "Network"] = {}


class Network(nn.Module):
    """Maps (example, channel, time) to one apnea logit for each (example, step).

    A subclass is built from its `Architecture` alone, and sets the four attributes below.
    """

    sampler: Sampler
    batch_size: int
    learning_rate: float
    weight_decay: float
    plain_batch_size: int | None = None
    """For plain steps, whose mean gradient is all that counts, a larger batch only saves time."""

    def augment(self, inputs: Tensor) -> Tensor:
        """Return a training batch as other people or sensors might have produced it."""
        return inputs

    def loss(self, inputs: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
        """Return what training minimises on a batch. The three tensors may be changed."""
        return binary_cross_entropy_with_logits(self(self.augment(inputs)), targets, weights)

    def load_pretrained(self, repository: str) -> None:
        """Take the starting weights from the Hugging Face Hub. Only for an entry that names some."""
        raise NotImplementedError

    def start_from(self, teacher: Detector) -> None:
        """Take the teacher's weights for the layers that read the same trace. By default there are none."""

    def export_weights(self) -> Weights:
        return {name: tensor.cpu().numpy().copy() for name, tensor in self.state_dict().items()}


class MultitaskNetwork(Network):
    """Has every `Output`, and learns each from the nights that have labels for it."""

    learned: Tensor
    """For timed events and for sleep: 0 until a batch has had such labels. A server averages it."""

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("learned", torch.zeros(2))

    def outputs(self, inputs: Tensor) -> Tensor:
        """Return logits as (example, output, step). Only that of sleep reads past the `heart` channels."""
        raise NotImplementedError

    def forward(self, inputs: Tensor) -> Tensor:
        return self.outputs(inputs)[:, Output.MINUTE.value]

    @property
    def knows_events(self) -> bool:
        return bool(self.learned[0] > LEARNED)

    @property
    def knows_sleep(self) -> bool:
        return bool(self.learned[1] > LEARNED)

    def note_labels(self, targets: Tensor, weights: Tensor) -> None:
        """Record in `learned` which kinds of label a batch has."""
        positives = (targets * weights).amax(dim=(0, 2))
        found = torch.stack([positives[Output.END], positives[Output.ASLEEP]]) > 0
        self.learned.copy_(torch.where(found, 1, self.learned))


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
        _load(network, architecture, weights)
    return network


@contextmanager
def borrow_network(architecture: Architecture, weights: Weights) -> Iterator[Network]:
    """Yield what `build_network` would return, and keep it for the next round, which may be as short.

    A plug-in is always built anew, since it may hold more state than its weights.
    """
    network = _spare.pop(architecture, None)
    if network is None:
        network = build_network(architecture, weights)
    else:
        _load(network, architecture, weights)
    sampler = network.sampler
    yield network
    network.sampler = sampler
    if not architecture.entry.plugin:
        _spare[architecture] = network


def _load(network: Network, architecture: Architecture, weights: Weights) -> None:
    try:
        network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    except RuntimeError as error:
        raise InputError(f"These weights are not those of a {architecture.name} model.") from error


def _construct(architecture: Architecture) -> Network:
    if architecture.entry.plugin:
        from fedapnea.shared.models.plugin import adapt

        return adapt(architecture.name, find_plugin(architecture.name))[1]()
    module, name = architecture.entry.network.split(":")
    return getattr(import_module(module), name)(architecture)
