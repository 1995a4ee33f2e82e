"""The training loop of every model, site and arm."""

import math
from collections.abc import Sequence

import numpy as np
import torch

from fedapnea.shared.models.network import Network
from fedapnea.shared.protocol.messages import Schedule
from fedapnea.shared.samplers.examples import Example, LabelledNight, Sampler
from fedapnea.shared.training.batches import to_device
from fedapnea.shared.training.device import mixed_precision, seeded
from fedapnea.shared.training.optimizers import AdamW, Sgd

_WARM_UP = 0.05  # The share of the whole training over which the learning rate rises.
PLAIN_REACH = 0.1  # Shared among a round's plain steps, so that more data does not move a site further.


def train_round(
    network: Network,
    nights: Sequence[LabelledNight],
    schedule: Schedule,
    device: torch.device,
    examples: Sequence[Example] | None = None,
) -> float | None:
    """Train `network` in place for one round, and return its mean loss; None if the round has no example.

    Nothing is kept between rounds: the examples, the learning rate and the random numbers all follow
    from the schedule. A site can therefore restart, or move to another process, at any round.
    """
    if examples is None:
        examples = examples_of_round(network.sampler, nights, schedule)
    return take_steps(network, nights, schedule, device, examples).item() if examples else None


def take_steps(
    network: Network,
    nights: Sequence[LabelledNight],
    schedule: Schedule,
    device: torch.device,
    examples: Sequence[Example],
) -> torch.Tensor:
    """Return the mean loss. No value is read back, so a GPU works on one batch while the next is cut."""
    rng = np.random.default_rng([schedule.seed, schedule.round, 1])
    batch_size = (schedule.plain_steps and network.plain_batch_size) or network.batch_size
    steps = max(1, round(len(examples) / batch_size))
    if next(network.parameters()).device.type != device.type:  # Even a move to the same place takes time.
        network.to(device)
    parameters = list(network.train().parameters())
    anchors = [parameter.detach().clone() for parameter in parameters if schedule.proximal_mu]
    optimiser = Sgd(parameters) if schedule.plain_steps else AdamW(parameters, network.weight_decay)
    total_loss = torch.zeros((), device=device)

    with seeded(int(rng.integers(2**63)), device):
        for step in range(steps):
            batch = to_device(network.sampler.batch(nights, examples[step::steps], rng), device)
            with mixed_precision(device):
                loss = network.loss(*batch)
            total_loss += loss.detach()
            if schedule.proximal_mu:
                drift = sum(
                    (now - then).square().sum() for now, then in zip(parameters, anchors, strict=True)
                )
                loss = loss + schedule.proximal_mu / 2 * drift
            for parameter in parameters:
                parameter.grad = None
            loss.backward()
            torch.nn.utils.clip_grad_norm_(parameters, 1.0)
            rate = learning_rate(network, schedule, (step + 0.5) / steps)
            optimiser.step(PLAIN_REACH / steps if schedule.plain_steps else rate)
    return total_loss / steps


def examples_of_round(sampler: Sampler, nights: Sequence[LabelledNight], schedule: Schedule) -> list[Example]:
    """Return this round's stretch of an endless series of shuffled epochs over the nights."""
    begin, end = (round(number * schedule.epochs, 9) for number in (schedule.round - 1, schedule.round))
    examples = []
    for epoch in range(math.floor(begin), math.ceil(end) if nights else 0):
        rng = np.random.default_rng([schedule.seed, epoch, 0])
        whole = sampler.examples(nights, rng)
        first, last = (round(len(whole) * min(max(point - epoch, 0), 1)) for point in (begin, end))
        examples += [whole[index] for index in rng.permutation(len(whole))[first:last]]
    return examples


def examples_of_enough_people(
    sampler: Sampler, nights: Sequence[LabelledNight], schedule: Schedule, owners: Sequence[str], fewest: int
) -> list[Example]:
    """Return the round's examples and, if they are of under `fewest` people, one each of enough others."""
    examples = examples_of_round(sampler, nights, schedule)
    present = {owners[example.night] for example in examples}
    if 0 < len(present) < fewest:
        rng = np.random.default_rng([schedule.seed, schedule.round, 2])
        whole = sampler.examples(nights, rng)
        for example in (whole[index] for index in rng.permutation(len(whole))):
            if len(present) < fewest and owners[example.night] not in present:
                present.add(owners[example.night])
                examples.append(example)
    return examples


def learning_rate(network: Network, schedule: Schedule, into_round: float = 0.5) -> float:
    """Return the rate at a point of a round: a short warm-up, then a cosine down to 0 at the very end."""
    done = (schedule.round - 1 + into_round) / schedule.rounds
    return (
        (schedule.learning_rate or network.learning_rate)
        * min(done / _WARM_UP, 1)
        * (1 + math.cos(math.pi * done))
        / 2
    )
