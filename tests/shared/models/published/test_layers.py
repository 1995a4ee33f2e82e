"""The networks against their papers' tables."""

import pytest
import torch
from torch import nn

from fedapnea.shared.features.names import REMAINDER
from fedapnea.shared.models import MODELS
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.network import build_network

pytestmark = pytest.mark.slow

CHANNELS = {"features": 7, "hrv": 14, "tachogram": 2, "waveform": 1, "modes": REMAINDER}


def build(name, device="cpu", **options):
    with torch.device(device):
        return build_network(Architecture(name=name, **options))


def weights_in(layer):
    return sum(parameter.numel() for parameter in layer.parameters())


def run(name, network):
    device = next(network.parameters()).device
    inputs = torch.zeros(2, CHANNELS[MODELS[name].feature_set], network.sampler.length, device=device)
    return network(inputs), inputs


def outputs(name, kinds):
    """Return the shape, without the batch and any axis of 1, that each layer of these kinds gives."""
    network, shapes = build(name), []

    def note(layer, inputs, output):
        tensor = output[0] if isinstance(output, tuple) else output
        shapes.append(tuple(size for size in tensor.shape[1:] if size > 1))

    for layer in network.modules():
        if isinstance(layer, kinds):
            layer.register_forward_hook(note)
    run(name, network)
    return shapes


def test_the_severity_cnn_has_the_shapes_and_weights_of_its_table_3():
    assert outputs("severity-cnn", nn.Conv2d | nn.MaxPool2d | nn.Flatten | nn.Linear) == [
        *[(20, 2951), (20, 1475), (16, 1446), (16, 723), (8, 714), (8, 357)],
        *[(2856,), (4,)],
    ]
    network = build("severity-cnn")
    assert [count for count in map(weights_in, network.grades) if count] == [2, 1020, 9616, 1288, 11_428]
    assert weights_in(network) == 23_354


def test_the_deep_cnn_has_the_shapes_of_setiawans_table_5():
    shapes = outputs("emd-cnn", nn.Conv2d | nn.MaxPool2d | nn.Linear)
    assert shapes[:2] == [(45, 6000), (45, 3000)]
    assert shapes[14:] == [(45, 46), (45, 23), *[(512,)] * 6, (2,)]


@pytest.mark.parametrize(
    ("name", "millions"), [("emd-alexnet", 60.97), ("emd-googlenet", 7), ("emd-resnet50", 25.56)]
)
def test_an_image_network_has_the_weights_of_setiawans_table_6(name, millions):
    network = build(name, "meta", modes=(1,))
    imagenet_head = 500 * weights_in(network.layers[-1])  # The table counts 1,000 classes, and we have 2.
    assert round((weights_in(network.layers[:-1]) + imagenet_head) / 1e6, 2) == millions


def test_ryus_network_has_300_steps_of_192_and_then_of_384():
    shapes = outputs("cnn-bilstm", nn.Conv1d | nn.LSTM)
    assert shapes[:2] == [(64, 3000), (128, 1500)]
    assert shapes[-2:] == [(192, 300), (300, 384)]


CONVOLUTIONS = [16, 16, 32, 32, 64, 64]


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("features-ann", [7, 6, 1]),
        ("features-cnn", [*CONVOLUTIONS, 512, 256, 64, 1]),
        ("features-lstm", [64, 100, 64, 1]),
        ("features-cnn-lstm", [*CONVOLUTIONS, 100, 64, 1]),
    ],
)
def test_a_feature_network_has_the_sizes_of_wicaksonos_tables_5_and_6(name, sizes):
    layers = [layer for layer in build(name).modules() if isinstance(layer, nn.Conv1d | nn.Linear | nn.LSTM)]
    assert [getattr(layer, "hidden_size", None) or len(layer.weight) for layer in layers] == sizes


def test_lenet_has_the_shapes_that_its_authors_layers_give_five_minutes_at_3_hz():
    shapes = outputs("lenet5", nn.Conv2d | nn.MaxPool2d | nn.Linear)
    assert shapes == [(32, 448), (32, 149), (64, 73), (64, 24), (32,), (2,)]


@pytest.mark.parametrize("name", ["lenet5", "features-cnn", "severity-cnn", "emd-cnn"])
def test_the_loss_stays_on_its_device_and_reads_nothing_back(name):
    network = build(name, "meta")  # It holds no values, and refuses tensors of another device.
    logits, inputs = run(name, network)
    assert logits.shape == (2, 1)
    assert network.loss(inputs, torch.empty_like(logits), torch.empty_like(logits)).is_meta


def test_a_round_of_one_example_trains_a_network_with_batch_normalisation():
    network = build_network(Architecture(name="features-cnn-lstm")).train()
    assert network.loss(torch.rand(1, 7, 1), torch.ones(1, 1), torch.ones(1, 1)).isfinite()
