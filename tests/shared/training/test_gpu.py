"""What a GPU needs of training. Most of it can be checked without one."""

import numpy as np
import pytest
import torch

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.models.network import build_network
from fedapnea.shared.protocol.messages import Schedule
from fedapnea.shared.training import loop
from fedapnea.shared.training.device import deterministic_algorithms
from tests.shared.models.test_models import architecture_for, labelled

DEFAULTS = ["multitask", "any-bed", "multitask-bed"]
ON_DEVICE = [*DEFAULTS, "multitask-large", "linear"]
ROUND = Schedule(round=1, rounds=1, epochs=2, proximal_mu=0.01, seed=0)
needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="There is no CUDA device.")


def steps_on(device, name, nights):
    network = build_network(architecture_for(name, nights[0])).to(device)
    data = labelled(name, nights[:2])
    examples = loop.examples_of_round(network.sampler, data, ROUND)[: network.batch_size]
    return lambda: loop.take_steps(network, data, ROUND, torch.device(device), examples)


@pytest.mark.parametrize("name", ON_DEVICE)
def test_training_stays_on_its_device_and_reads_nothing_back(name, nights):
    # The meta device holds no values: reading one raises, and so does mixing in a CPU tensor.
    assert steps_on("meta", name, nights)().is_meta


@pytest.mark.parametrize("name", DEFAULTS)
def test_bfloat16_gives_nearly_the_same_loss(name, nights, monkeypatch):
    exact = steps_on("cpu", name, nights)().item()
    monkeypatch.setattr(loop, "mixed_precision", lambda _: torch.autocast("cpu", torch.bfloat16))
    mixed = steps_on("cpu", name, nights)().item()
    assert mixed != exact
    assert mixed == pytest.approx(exact, rel=0.02)


@needs_cuda
@pytest.mark.parametrize("name", ON_DEVICE)
def test_a_cuda_step_never_waits_for_the_gpu(name, nights):
    steps = steps_on("cuda", name, nights)
    steps()  # The first sends the fixed filters.
    torch.cuda.set_sync_debug_mode("error")
    try:
        loss = steps()
    finally:
        torch.cuda.set_sync_debug_mode("default")
    assert np.isfinite(loss.item())


@needs_cuda
@pytest.mark.parametrize("name", ON_DEVICE)
def test_deterministic_training_on_cuda_repeats_to_the_last_bit(name, nights):
    with deterministic_algorithms(True):
        first, second = steps_on("cuda", name, nights), steps_on("cuda", name, nights)
        assert [first().item() for _ in range(3)] == [second().item() for _ in range(3)]


def test_an_operation_with_no_deterministic_form_is_named_and_the_setting_is_undone():
    with pytest.raises(InputError, match="uses put_, which"), deterministic_algorithms(True):
        torch.zeros(2).put_(torch.tensor([0]), torch.ones(1))
    assert not torch.are_deterministic_algorithms_enabled()
